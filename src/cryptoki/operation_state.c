/* The two session management functions that save and restore an operation. It must be a digest. */
#include "cryptoki/gate.h"

CK_RV C_GetOperationState(CK_SESSION_HANDLE session, CK_BYTE *state, CK_ULONG *state_size)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    if (!state_size)
        return CKR_ARGUMENTS_BAD;
    const struct active_operation *operations = call.session->operations;
    for (enum purpose purpose = 0; purpose < PURPOSES; purpose++)
        if (purpose != PURPOSE_DIGEST && operations[purpose].operation)
            return CKR_STATE_UNSAVEABLE;
    if (!operations[PURPOSE_DIGEST].operation)
        return CKR_OPERATION_NOT_INITIALIZED;
    return operation_save(operations[PURPOSE_DIGEST].operation, (struct output){state, state_size});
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
        active_operation_clear(&call.session->operations[purpose]);
    app_session_end_search(call.session);
    call.session->operations[PURPOSE_DIGEST] = (struct active_operation){
        .operation = TAKE(digest), .order = ++call.session->operations_begun};
    return CKR_OK;
}
