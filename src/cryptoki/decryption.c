/* Decryption functions. */
#include "cryptoki/operation_steps.h"

CK_RV C_DecryptInit(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key)
{
    return step_init(session, PURPOSE_DECRYPT, mechanism, key);
}

CK_RV C_Decrypt(CK_SESSION_HANDLE session, CK_BYTE *cipher, CK_ULONG cipher_size, CK_BYTE *plain,
                CK_ULONG *plain_size)
{
    return step_whole(session, PURPOSE_DECRYPT, view_of(cipher, cipher_size), plain, plain_size);
}

CK_RV C_DecryptUpdate(CK_SESSION_HANDLE session, CK_BYTE *cipher, CK_ULONG cipher_size,
                      CK_BYTE *plain, CK_ULONG *plain_size)
{
    return step_part(session, PURPOSE_DECRYPT, view_of(cipher, cipher_size), plain, plain_size);
}

CK_RV C_DecryptFinal(CK_SESSION_HANDLE session, CK_BYTE *plain, CK_ULONG *plain_size)
{
    return step_final(session, PURPOSE_DECRYPT, plain, plain_size);
}
