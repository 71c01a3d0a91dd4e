/* Encryption functions. */
#include "cryptoki/operation_steps.h"

CK_RV C_EncryptInit(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key)
{
    return step_init(session, PURPOSE_ENCRYPT, mechanism, key);
}

CK_RV C_Encrypt(CK_SESSION_HANDLE session, CK_BYTE *plain, CK_ULONG plain_size, CK_BYTE *cipher,
                CK_ULONG *cipher_size)
{
    return step_whole(session, PURPOSE_ENCRYPT, view_of(plain, plain_size), cipher, cipher_size);
}

CK_RV C_EncryptUpdate(CK_SESSION_HANDLE session, CK_BYTE *plain, CK_ULONG plain_size,
                      CK_BYTE *cipher, CK_ULONG *cipher_size)
{
    return step_part(session, PURPOSE_ENCRYPT, view_of(plain, plain_size), cipher, cipher_size);
}

CK_RV C_EncryptFinal(CK_SESSION_HANDLE session, CK_BYTE *cipher, CK_ULONG *cipher_size)
{
    return step_final(session, PURPOSE_ENCRYPT, cipher, cipher_size);
}
