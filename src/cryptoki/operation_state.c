/* The two session management functions that save and restore an operation. It must be a digest. */
#include "cryptoki/gate.h"

CK_RV C_GetOperationState(CK_SESSION_HANDLE session, CK_BYTE *state, CK_ULONG *state_size)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    if (!state_size)
        return CKR_ARGUMENTS_BAD;
    const struct task *tasks = call.session->tasks;
    for (enum purpose purpose = 0; purpose < PURPOSES; purpose++)
        if (purpose != PURPOSE_DIGEST && tasks[purpose].operation)
            return CKR_STATE_UNSAVEABLE;
    if (!tasks[PURPOSE_DIGEST].operation)
        return CKR_OPERATION_NOT_INITIALIZED;
    return operation_save(tasks[PURPOSE_DIGEST].operation, (struct output){state, state_size});
}

CK_RV C_SetOperationState(CK_SESSION_HANDLE session, CK_BYTE *state, CK_ULONG state_size,
                          CK_OBJECT_HANDLE encryption_key, CK_OBJECT_HANDLE authentication_key)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!state)
        return CKR_ARGUMENTS_BAD;
    OWNED(operation) digest = NULL;
    TRY(operation_restore(view_of(state, state_size), &digest));
    if (encryption_key != CK_INVALID_HANDLE || authentication_key != CK_INVALID_HANDLE)
        return CKR_KEY_NOT_NEEDED;

    for (enum purpose purpose = 0; purpose < PURPOSES; purpose++)
        task_clear(&call.session->tasks[purpose]);
    app_session_end_search(call.session);
    call.session->tasks[PURPOSE_DIGEST] =
        (struct task){.operation = TAKE(digest), .order = ++call.session->tasks_begun};
    return CKR_OK;
}
