/* The function tables, and the three functions that hand them out before C_Initialize. */
#include <stdbool.h>
#include <string.h>

#include "base/result.h"
#include "cryptoki/unsupported.h"

#define INTERFACE_NAME "PKCS 11"

/* In the order of the tables. */
/* clang-format off */
#define FUNCTIONS_2(get_info, find_objects_init) \
    C_Initialize, C_Finalize, get_info, C_GetFunctionList, C_GetSlotList, C_GetSlotInfo, \
    C_GetTokenInfo, C_GetMechanismList, C_GetMechanismInfo, C_InitToken, C_InitPIN, C_SetPIN, \
    C_OpenSession, C_CloseSession, C_CloseAllSessions, C_GetSessionInfo, C_GetOperationState, \
    C_SetOperationState, C_Login, C_Logout, C_CreateObject, C_CopyObject, C_DestroyObject, \
    C_GetObjectSize, C_GetAttributeValue, C_SetAttributeValue, find_objects_init, C_FindObjects, \
    C_FindObjectsFinal, C_EncryptInit, C_Encrypt, C_EncryptUpdate, C_EncryptFinal, \
    C_DecryptInit, C_Decrypt, C_DecryptUpdate, C_DecryptFinal, C_DigestInit, C_Digest, \
    C_DigestUpdate, C_DigestKey, C_DigestFinal, C_SignInit, C_Sign, C_SignUpdate, C_SignFinal, \
    C_SignRecoverInit, C_SignRecover, C_VerifyInit, C_Verify, C_VerifyUpdate, C_VerifyFinal, \
    C_VerifyRecoverInit, C_VerifyRecover, C_DigestEncryptUpdate, C_DecryptDigestUpdate, \
    C_SignEncryptUpdate, C_DecryptVerifyUpdate, C_GenerateKey, C_GenerateKeyPair, C_WrapKey, \
    C_UnwrapKey, C_DeriveKey, C_SeedRandom, C_GenerateRandom, C_GetFunctionStatus, \
    C_CancelFunction, C_WaitForSlotEvent

#define FUNCTIONS_3 \
    C_GetInterfaceList, C_GetInterface, C_LoginUser, C_SessionCancel, no_message_init, \
    no_cipher_message, no_cipher_begin, no_cipher_next, no_message_final, no_message_init, \
    no_cipher_message, no_cipher_begin, no_cipher_next, no_message_final, no_message_init, \
    no_sign_message, no_signature_begin, no_sign_message, no_message_final, no_message_init, \
    no_verify_message, no_signature_begin, no_verify_message, no_message_final, \
    C_EncapsulateKey, C_DecapsulateKey, no_verify_signature_init, no_verify_signature, \
    no_verify_signature, no_message_final, no_validation_flags, no_async_complete, \
    no_async_get_id, no_async_join, no_wrap_authenticated, no_unwrap_authenticated
/* clang-format on */

/* Each table's C_GetInfo reports that table's version. */
static CK_RV get_info_3(CK_INFO *info, CK_BYTE minor)
{
    TRY(C_GetInfo(info));
    info->cryptokiVersion = (CK_VERSION){3, minor};
    return CKR_OK;
}

static CK_RV get_info_3_0(CK_INFO *info)
{
    return get_info_3(info, 0);
}

static CK_RV get_info_3_1(CK_INFO *info)
{
    return get_info_3(info, 1);
}

static CK_RV get_info_3_2(CK_INFO *info)
{
    return get_info_3(info, 2);
}

/* clang-format off */
#define TABLE_3(minor) \
    {{{3, minor}, FUNCTIONS_2(get_info_3_##minor, find_objects_init_3)}, FUNCTIONS_3}
/* clang-format on */

static const CK_FUNCTION_LIST TABLE_2_40 = {{2, 40}, FUNCTIONS_2(C_GetInfo, C_FindObjectsInit)};
static const struct function_list_3 TABLE_3_0 = TABLE_3(0);
static const struct function_list_3 TABLE_3_1 = TABLE_3(1);
static const struct function_list_3 TABLE_3_2 = TABLE_3(2);

/* The default comes first. None is fork-safe, which would promise a child its parent's login. */
/* clang-format off */
#define INTERFACE(table) {(void *)INTERFACE_NAME, (void *)&(table), 0}
/* clang-format on */
#define ALL_INTERFACES \
    INTERFACE(TABLE_3_2), INTERFACE(TABLE_3_1), INTERFACE(TABLE_3_0), INTERFACE(TABLE_2_40)

static const CK_INTERFACE INTERFACES[] = {ALL_INTERFACES};

/*
 * OpenSC's pkcs11-spy puts its own table into the interface that it is given. So callers get a
 * writable copy, which is mended for the next one. Unless it was changed, threads only read it.
 */
static CK_INTERFACE *lend_interface(size_t index)
{
    static CK_INTERFACE lent[] = {ALL_INTERFACES};
    if (lent[index].pFunctionList != INTERFACES[index].pFunctionList)
        lent[index] = INTERFACES[index];
    return &lent[index];
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **function_list)
{
    if (!function_list)
        return CKR_ARGUMENTS_BAD;
    *function_list = (CK_FUNCTION_LIST *)&TABLE_2_40;
    return CKR_OK;
}

CK_RV C_GetInterfaceList(CK_INTERFACE *list, CK_ULONG *length)
{
    if (!length)
        return CKR_ARGUMENTS_BAD;
    const bool fits = list && *length >= LENGTH(INTERFACES);
    *length = LENGTH(INTERFACES);
    if (fits)
        memcpy(list, INTERFACES, sizeof INTERFACES);
    return fits || !list ? CKR_OK : CKR_BUFFER_TOO_SMALL;
}

CK_RV C_GetInterface(CK_UTF8CHAR *name, CK_VERSION *version, CK_INTERFACE **out, CK_FLAGS flags)
{
    if (!out || flags != 0 || (name && strcmp((const char *)name, INTERFACE_NAME) != 0))
        return CKR_ARGUMENTS_BAD;
    for (size_t i = 0; i < LENGTH(INTERFACES); i++) {
        const CK_VERSION *offered = INTERFACES[i].pFunctionList;
        if (!version || (version->major == offered->major && version->minor == offered->minor)) {
            *out = lend_interface(i);
            return CKR_OK;
        }
    }
    return CKR_ARGUMENTS_BAD;
}
