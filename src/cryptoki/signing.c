/* Signing and MACing functions. */
#include "cryptoki/operation_steps.h"

CK_RV C_SignInit(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key)
{
    return step_init(session, PURPOSE_SIGN, mechanism, key);
}

CK_RV C_Sign(CK_SESSION_HANDLE session, CK_BYTE *data, CK_ULONG data_size, CK_BYTE *signature,
             CK_ULONG *signature_size)
{
    return step_whole(session, PURPOSE_SIGN, view_of(data, data_size), signature, signature_size);
}

CK_RV C_SignUpdate(CK_SESSION_HANDLE session, CK_BYTE *part, CK_ULONG part_size)
{
    return step_absorb(session, PURPOSE_SIGN, view_of(part, part_size));
}

CK_RV C_SignFinal(CK_SESSION_HANDLE session, CK_BYTE *signature, CK_ULONG *signature_size)
{
    return step_final(session, PURPOSE_SIGN, signature, signature_size);
}

CK_RV C_SignRecoverInit(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key)
{
    return step_init(session, PURPOSE_SIGN_RECOVER, mechanism, key);
}

CK_RV C_SignRecover(CK_SESSION_HANDLE session, CK_BYTE *data, CK_ULONG data_size,
                    CK_BYTE *signature, CK_ULONG *signature_size)
{
    return step_whole(session, PURPOSE_SIGN_RECOVER, view_of(data, data_size), signature,
                      signature_size);
}
