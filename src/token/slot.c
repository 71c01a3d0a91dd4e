#include "token/slot.h"

#include <stdlib.h>

#include "token/pins.h"

CK_RV slot_open(struct store *store, CK_SLOT_ID id, struct slot **out)
{
    OWNED(token) token = NULL;
    OWNED(handles) handles = NULL;
    TRY(token_open(store, (int64_t)id, &token));
    TRY(handles_new(&handles));
    struct slot *slot = calloc(1, sizeof *slot);
    if (!slot)
        return CKR_HOST_MEMORY;
    slot->references = 1;
    slot->id = id;
    slot->login = login_of(token);
    slot->token = TAKE(token);
    slot->handles = TAKE(handles);
    pthread_mutex_init(&slot->mutex, NULL);
    *out = slot;
    return CKR_OK;
}

struct slot *slot_keep(struct slot *slot)
{
    slot->references++;
    return slot;
}

void slot_release(struct slot *slot)
{
    if (--slot->references > 0)
        return;
    handles_free(slot->handles);
    token_close(slot->token);
    pthread_mutex_destroy(&slot->mutex);
    free(slot);
}

/* Any other failure is left to the call that needs the store, so that the rest keeps working. */
bool slot_is_stale(struct slot *slot)
{
    return token_refresh(slot->token, NULL) == CKR_DEVICE_REMOVED;
}

/* Hold the mutex. */
static uint64_t notice_logout(struct slot *slot)
{
    const uint64_t logouts = login_logouts(slot->login);
    if (logouts != slot->logouts_seen)
        handles_drop_private(slot->handles);
    slot->logouts_seen = logouts;
    return logouts;
}

uint64_t slot_notice_logout(struct slot *slot)
{
    LOCK(&slot->mutex);
    return notice_logout(slot);
}

CK_RV slot_join(struct slot *slot, bool read_write)
{
    LOCK(&slot->mutex);
    if (!read_write && login_state(slot->login) == LOGIN_SO)
        return CKR_SESSION_READ_WRITE_SO_EXISTS;
    if (slot->sessions.all == MAX_SESSIONS)
        return FAIL(CKR_SESSION_COUNT, "%d sessions are open on this token", MAX_SESSIONS);
    slot->sessions.all++;
    slot->sessions.read_write += read_write;
    return CKR_OK;
}

void slot_leave(struct slot *slot, bool read_write)
{
    LOCK(&slot->mutex);
    slot->sessions.read_write -= read_write;
    if (--slot->sessions.all == 0 && login_logout(slot->login) == CKR_OK)
        notice_logout(slot);
}

struct session_counts slot_sessions(struct slot *slot)
{
    LOCK(&slot->mutex);
    return slot->sessions;
}

static bool has_read_only_session(struct slot *slot)
{
    const struct session_counts sessions = slot_sessions(slot);
    return sessions.all > sessions.read_write;
}

CK_RV slot_login_so(struct slot *slot, struct view pin)
{
    TRY(login_transition(&(enum login_state){login_state(slot->login)}, EVENT_SO_PIN));
    if (has_read_only_session(slot))
        return CKR_SESSION_READ_ONLY_EXISTS;
    TRY(token_login_so(slot->token, pin));

    /* Sessions do not wait for the TPM, so one may have opened meanwhile. */
    if (!has_read_only_session(slot))
        return CKR_OK;
    (void)login_logout(slot->login);
    return CKR_SESSION_READ_ONLY_EXISTS;
}
