/* Session management functions. */
#include "cryptoki/functions_3.h"
#include "cryptoki/gate.h"
#include "token/deferred_login.h"
#include "token/forked_child.h"

/* Handles count up from 1, so no open session has this one. */
#define ENDED_SESSION (~(CK_SESSION_HANDLE)0 >> 1)

CK_RV C_OpenSession(CK_SLOT_ID id, CK_FLAGS flags, UNUSED void *application,
                    UNUSED CK_NOTIFY notify, CK_SESSION_HANDLE *session)
{
    AUTO(call) call = {0};
    TRY(call_enter(&call));
    OWNED(slot) slot = NULL;
    const CK_RV rv = slots_get(call.slots, id, &slot);
    /*
     * libp11 waits for ever if this call fails. So a server's worker that has lost its token gets a
     * session that has already ended, as if the token had been removed a moment later.
     */
    if (!slot && session && worker_expects_token(id)) {
        (void)worker_token_missing(id, rv);
        *session = ENDED_SESSION;
        return CKR_OK;
    }
    TRY(rv);
    if (!session)
        return CKR_ARGUMENTS_BAD;
    if (!(flags & CKF_SERIAL_SESSION))
        return CKR_SESSION_PARALLEL_NOT_SUPPORTED;
    if (flags & CKF_ASYNC_SESSION)
        return CKR_SESSION_ASYNC_NOT_SUPPORTED;
    if (!slot)
        return FAIL(CKR_TOKEN_NOT_RECOGNIZED, "there is no token yet; run holdfast init");
    return sessions_open(call.sessions, slot, flags & CKF_RW_SESSION, session);
}

CK_RV C_CloseSession(CK_SESSION_HANDLE session)
{
    AUTO(call) call = {0};
    TRY(call_enter(&call));
    return sessions_close(call.sessions, session);
}

CK_RV C_CloseAllSessions(CK_SLOT_ID id)
{
    AUTO(call) call = {0};
    TRY(call_enter(&call));
    OWNED(slot) slot = NULL;
    /* Whatever has become of the token, the caller is not to be left logged in to it. */
    if (id != 0)
        sessions_close_all(call.sessions, id);
    return slots_get(call.slots, id, &slot);
}

static CK_STATE session_state(struct slot *slot, bool read_write)
{
    const enum login_state login = login_state(slot->login);
    if (login == LOGIN_SO)
        return CKS_RW_SO_FUNCTIONS;
    if (login != LOGIN_PUBLIC)
        return read_write ? CKS_RW_USER_FUNCTIONS : CKS_RO_USER_FUNCTIONS;
    return read_write ? CKS_RW_PUBLIC_SESSION : CKS_RO_PUBLIC_SESSION;
}

CK_RV C_GetSessionInfo(CK_SESSION_HANDLE session, CK_SESSION_INFO *info)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!info)
        return CKR_ARGUMENTS_BAD;
    /*
     * OpenSSL's provider returns a session to its pool in the middle of a digest. This call is the
     * only sign that it has taken the session out again, and it does not retry C_DigestInit.
     */
    call.session->operations[PURPOSE_DIGEST].replaceable = true;
    const bool read_write = call.session->read_write;
    *info = (CK_SESSION_INFO){.slotID = call.slot->id,
                              .state = session_state(call.slot, read_write),
                              .flags = CKF_SERIAL_SESSION | (read_write ? CKF_RW_SESSION : 0)};
    return CKR_OK;
}

CK_RV C_SessionCancel(CK_SESSION_HANDLE session, CK_FLAGS flags)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    for (size_t i = 0; i < PURPOSES; i++)
        if (flags & PURPOSE_FLAGS[i])
            active_operation_clear(&call.session->operations[i]);
    if (flags & CKF_FIND_OBJECTS)
        app_session_end_search(call.session);
    return CKR_OK;
}

/* A token has one user, whatever name is given. */
CK_RV C_LoginUser(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR *pin, CK_ULONG pin_size,
                  CK_UTF8CHAR *name, CK_ULONG name_size)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!is_buffer(pin, pin_size) || !is_buffer(name, name_size))
        return CKR_ARGUMENTS_BAD;
    if (user == CKU_USER && login_policy(call.slot->login)->is_openssh)
        return deferred_login(call.slots, call.slot, view_of(pin, pin_size));
    if (user == CKU_USER)
        return login_with_pin(call.slot->login, view_of(pin, pin_size));
    if (user == CKU_SO)
        return slot_login_so(call.slot, view_of(pin, pin_size));
    if (user == CKU_CONTEXT_SPECIFIC)
        return app_session_reauthenticate(call.session, view_of(pin, pin_size));
    return CKR_USER_TYPE_INVALID;
}

CK_RV C_Login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR *pin, CK_ULONG pin_size)
{
    return C_LoginUser(session, user, pin, pin_size, NULL, 0);
}

CK_RV C_Logout(CK_SESSION_HANDLE session)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    return login_logout(call.slot->login);
}
