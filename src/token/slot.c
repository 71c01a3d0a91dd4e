#include "token/slot.h"

#include <stdlib.h>

#include "login/host_program.h"
#include "token/login.h"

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
    /* OpenSSH will never log in to a token that has no PIN now, though it may get one. */
    slot->defers =
        token_record(token)->authorization.guard.kind == GUARD_NONE && host_defers_login();
    slot->token = TAKE(token);
    slot->handles = TAKE(handles);
    pthread_mutex_init(&slot->login_mutex, NULL);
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
    pthread_mutex_destroy(&slot->login_mutex);
    pthread_mutex_destroy(&slot->mutex);
    free(slot);
}

/* Any other failure is left to the call that needs the store, so that the rest keeps working. */
bool slot_is_stale(struct slot *slot)
{
    return token_refresh(slot->token, NULL) == CKR_DEVICE_REMOVED;
}

bool slot_is_deferred(struct slot *slot)
{
    return slot->defers && token_access(slot->token).role == ROLE_PUBLIC;
}

/* These two want `mutex` held. */
static void drop_login(struct slot *slot)
{
    token_logout(slot->token);
    handles_drop_private(slot->handles);
    slot->logouts++;
}

static bool end_login(struct slot *slot)
{
    if (token_login_state(slot->token) == ROLE_PUBLIC && !slot_is_deferred(slot))
        return false;
    slot->defers = false;
    drop_login(slot);
    return true;
}

bool slot_logout(struct slot *slot)
{
    LOCK(&slot->mutex);
    return end_login(slot);
}

void slot_drop_login(struct slot *slot)
{
    LOCK(&slot->mutex);
    drop_login(slot);
}

CK_RV slot_join(struct slot *slot, bool read_write)
{
    LOCK(&slot->mutex);
    if (!read_write && token_login_state(slot->token) == ROLE_SO)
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
    if (--slot->sessions.all == 0)
        end_login(slot);
}

struct session_counts slot_sessions(struct slot *slot)
{
    LOCK(&slot->mutex);
    return slot->sessions;
}

static bool shuts_out(struct slot *slot, CK_USER_TYPE user)
{
    const struct session_counts sessions = slot_sessions(slot);
    return user == CKU_SO && sessions.all > sessions.read_write;
}

CK_RV slot_login(struct slot *slot, CK_USER_TYPE user, struct view pin)
{
    LOCK(&slot->login_mutex);
    const enum role present = token_login_state(slot->token);
    if (present == (user == CKU_SO ? ROLE_SO : ROLE_USER))
        return CKR_USER_ALREADY_LOGGED_IN;
    if (present != ROLE_PUBLIC)
        return CKR_USER_ANOTHER_ALREADY_LOGGED_IN;
    if (shuts_out(slot, user))
        return CKR_SESSION_READ_ONLY_EXISTS;
    TRY(token_login(slot->token, user, pin));

    /* Sessions do not wait for the TPM, so one may have opened meanwhile. */
    if (!shuts_out(slot, user))
        return CKR_OK;
    slot_logout(slot);
    return CKR_SESSION_READ_ONLY_EXISTS;
}
