#include "token/session.h"

#include <stdlib.h>

#include "login/pin.h"
#include "object/key.h"

struct sessions {
    pthread_mutex_t mutex;
    struct map open; /* holds a reference to each */
};

/* Outlives C_Finalize and fork, so that a handle from before is never taken for a new one. */
static _Atomic CK_SESSION_HANDLE last_handle;

void active_operation_clear(struct active_operation *active)
{
    if (active->operation)
        operation_free(active->operation);
    if (active->proof)
        pin_proof_free(active->proof);
    *active = (struct active_operation){0};
}

void app_session_end_search(struct app_session *session)
{
    if (session->search)
        search_free(TAKE(session->search));
}

void app_session_yield(struct app_session *session)
{
    pthread_mutex_unlock(&session->mutex);
    if (--session->references > 0)
        return;
    slot_release(session->slot);
    pthread_mutex_destroy(&session->mutex);
    free(session);
}

/* For a session that is out of the map. Spends the map's reference. */
static void shut(struct app_session *session)
{
    pthread_mutex_lock(&session->mutex);
    session->closed = true;
    for (size_t i = 0; i < PURPOSES; i++)
        active_operation_clear(&session->operations[i]);
    app_session_end_search(session);
    if (session->owns_objects)
        handles_drop_owned(session->slot->handles, (CK_SESSION_HANDLE)session->node.key);
    slot_leave(session->slot, session->read_write);
    app_session_yield(session);
}

CK_RV sessions_new(struct sessions **out)
{
    struct sessions *sessions = calloc(1, sizeof *sessions);
    if (!sessions)
        return CKR_HOST_MEMORY;
    pthread_mutex_init(&sessions->mutex, NULL);
    *out = sessions;
    return CKR_OK;
}

void sessions_free(struct sessions *sessions)
{
    sessions_close_all(sessions, 0);
    map_clear(&sessions->open);
    pthread_mutex_destroy(&sessions->mutex);
    free(sessions);
}

CK_RV sessions_open(struct sessions *sessions, struct slot *slot, bool read_write,
                    CK_SESSION_HANDLE *out)
{
    TRY(slot_join(slot, read_write));
    struct app_session *session = calloc(1, sizeof *session);
    if (!session) {
        slot_leave(slot, read_write);
        return CKR_HOST_MEMORY;
    }
    session->references = 1;
    session->slot = slot_keep(slot);
    session->read_write = read_write;
    pthread_mutex_init(&session->mutex, NULL);
    *out = ++last_handle;
    session->node.key = *out;

    LOCK(&sessions->mutex);
    map_add(&sessions->open, &session->node);
    return CKR_OK;
}

static struct app_session *take_one(struct sessions *sessions, CK_SESSION_HANDLE handle)
{
    LOCK(&sessions->mutex);
    struct map_node *node = map_find(&sessions->open, handle);
    if (node)
        map_remove(&sessions->open, node);
    return MAP_ITEM(node, app_session, node);
}

CK_RV sessions_close(struct sessions *sessions, CK_SESSION_HANDLE handle)
{
    struct app_session *session = take_one(sessions, handle);
    if (!session)
        return CKR_SESSION_HANDLE_INVALID;
    shut(session);
    return CKR_OK;
}

/* Takes out the sessions that match, and chains them by their nodes. NULL and 0 match any. */
static struct map_node *take_all(struct sessions *sessions, const struct slot *slot, CK_SLOT_ID id)
{
    LOCK(&sessions->mutex);
    struct map_node *chain = NULL;
    for (struct map_node *node = map_next(&sessions->open, NULL), *next = NULL; node; node = next) {
        next = map_next(&sessions->open, node);
        const struct slot *its = MAP_ITEM(node, app_session, node)->slot;
        if ((slot && its != slot) || (id && its->id != id))
            continue;
        map_remove(&sessions->open, node);
        node->next = chain;
        chain = node;
    }
    return chain;
}

static void shut_all(struct map_node *chain)
{
    for (struct map_node *node = chain, *next = NULL; node; node = next) {
        next = node->next;
        shut(MAP_ITEM(node, app_session, node));
    }
}

void sessions_close_all(struct sessions *sessions, CK_SLOT_ID id)
{
    shut_all(take_all(sessions, NULL, id));
}

static struct app_session *keep(struct sessions *sessions, CK_SESSION_HANDLE handle)
{
    LOCK(&sessions->mutex);
    struct app_session *session = MAP_ITEM(map_find(&sessions->open, handle), app_session, node);
    if (session)
        session->references++;
    return session;
}

CK_RV sessions_claim(struct sessions *sessions, CK_SESSION_HANDLE handle, bool refresh,
                     struct app_session **out)
{
    struct app_session *session = keep(sessions, handle);
    if (!session)
        return CKR_SESSION_HANDLE_INVALID;
    pthread_mutex_lock(&session->mutex);
    if (session->closed) {
        app_session_yield(session);
        return CKR_SESSION_CLOSED;
    }
    if (refresh && slot_is_stale(session->slot)) {
        OWNED(slot) slot = slot_keep(session->slot);
        app_session_yield(session);
        /* OpenSSH would not open another session when a restore brings the token back. */
        if (login_policy(slot->login)->defers)
            login_lock(slot->login);
        else
            shut_all(take_all(sessions, slot, 0));
        return CKR_DEVICE_REMOVED;
    }
    app_session_notice_logout(session);
    *out = session;
    return CKR_OK;
}

struct token_access app_session_access(const struct app_session *session)
{
    struct token_access access = login_access(session->slot->login);
    access.read_only |= !session->read_write;
    return access;
}

void app_session_notice_logout(struct app_session *session)
{
    const uint64_t logouts = slot_notice_logout(session->slot);
    if (logouts == session->logouts_seen)
        return;
    session->logouts_seen = logouts;
    for (size_t i = 0; i < PURPOSES; i++) {
        struct active_operation *active = &session->operations[i];
        const struct object *key = active->operation ? operation_key(active->operation) : NULL;
        if (key && object_flag(key, CKA_PRIVATE)) {
            active_operation_clear(active);
            active->logged_out = true;
        }
    }
}

/* Of two operations, a context login is for one that lacks its proof, and then for the later. */
static bool comes_before(const struct active_operation *one, const struct active_operation *other)
{
    if (!one->proof != !other->proof)
        return !one->proof;
    return one->order > other->order;
}

CK_RV app_session_reauthenticate(struct app_session *session, struct view pin)
{
    const struct token_access access = app_session_access(session);
    struct active_operation *chosen = NULL;
    for (size_t i = 0; i < PURPOSES; i++) {
        struct active_operation *active = &session->operations[i];
        const struct object *key = active->operation ? operation_key(active->operation) : NULL;
        if (key && key_announces_reauthentication(&access, key) &&
            (!chosen || comes_before(active, chosen)))
            chosen = active;
    }
    if (!chosen)
        return CKR_OPERATION_NOT_INITIALIZED;
    pin_proof_free(TAKE(chosen->proof));
    return login_prove(session->slot->login, operation_key(chosen->operation), pin, &chosen->proof);
}

CK_RV app_session_add(struct app_session *session, const struct token_access *access,
                      struct object *const *objects, size_t length, CK_OBJECT_HANDLE *out)
{
    session->owns_objects = true;
    struct slot *slot = session->slot;
    TRY(handles_add(slot->handles, access, (CK_SESSION_HANDLE)session->node.key, objects, length,
                    out));

    /* A logout does not wait for the TPM, and so may have missed what was being made. */
    const uint64_t logouts = slot_notice_logout(slot);
    for (size_t i = 0; i < length && logouts != session->logouts_seen; i++)
        handles_drop_if_private(slot->handles, out[i]);
    return CKR_OK;
}
