/* Dual-function cryptographic functions. */
#include "cryptoki/operation_steps.h"

CK_RV C_DigestEncryptUpdate(CK_SESSION_HANDLE session, CK_BYTE *plain, CK_ULONG plain_size,
                            CK_BYTE *cipher, CK_ULONG *cipher_size)
{
    return step_dual(session, PURPOSE_ENCRYPT, PURPOSE_DIGEST, view_of(plain, plain_size), cipher,
                     cipher_size);
}

CK_RV C_DecryptDigestUpdate(CK_SESSION_HANDLE session, CK_BYTE *cipher, CK_ULONG cipher_size,
                            CK_BYTE *plain, CK_ULONG *plain_size)
{
    return step_dual(session, PURPOSE_DECRYPT, PURPOSE_DIGEST, view_of(cipher, cipher_size), plain,
                     plain_size);
}

CK_RV C_SignEncryptUpdate(CK_SESSION_HANDLE session, CK_BYTE *plain, CK_ULONG plain_size,
                          CK_BYTE *cipher, CK_ULONG *cipher_size)
{
    return step_dual(session, PURPOSE_ENCRYPT, PURPOSE_SIGN, view_of(plain, plain_size), cipher,
                     cipher_size);
}

CK_RV C_DecryptVerifyUpdate(CK_SESSION_HANDLE session, CK_BYTE *cipher, CK_ULONG cipher_size,
                            CK_BYTE *plain, CK_ULONG *plain_size)
{
    return step_dual(session, PURPOSE_DECRYPT, PURPOSE_VERIFY, view_of(cipher, cipher_size), plain,
                     plain_size);
}
