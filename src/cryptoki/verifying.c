/* Functions for verifying signatures and MACs. */
#include "cryptoki/operation_steps.h"

CK_RV C_VerifyInit(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key)
{
    return step_init(session, PURPOSE_VERIFY, mechanism, key);
}

CK_RV C_Verify(CK_SESSION_HANDLE session, CK_BYTE *data, CK_ULONG data_size, CK_BYTE *signature,
               CK_ULONG signature_size)
{
    return step_verify(session, &(struct view){data, data_size},
                       view_of(signature, signature_size));
}

CK_RV C_VerifyUpdate(CK_SESSION_HANDLE session, CK_BYTE *part, CK_ULONG part_size)
{
    return step_absorb(session, PURPOSE_VERIFY, view_of(part, part_size));
}

CK_RV C_VerifyFinal(CK_SESSION_HANDLE session, CK_BYTE *signature, CK_ULONG signature_size)
{
    return step_verify(session, NULL, view_of(signature, signature_size));
}

CK_RV C_VerifyRecoverInit(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key)
{
    return step_init(session, PURPOSE_VERIFY_RECOVER, mechanism, key);
}

CK_RV C_VerifyRecover(CK_SESSION_HANDLE session, CK_BYTE *signature, CK_ULONG signature_size,
                      CK_BYTE *data, CK_ULONG *data_size)
{
    return step_whole(session, PURPOSE_VERIFY_RECOVER, view_of(signature, signature_size), data,
                      data_size);
}
