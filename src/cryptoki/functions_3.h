/* The functions that Cryptoki 3.x adds, and its function tables, which 2.40's is the start of. */
#pragma once

#include "base/pkcs11.h"

typedef CK_RV get_interface_list_fn(CK_INTERFACE *list, CK_ULONG *length);
typedef CK_RV get_interface_fn(CK_UTF8CHAR *name, CK_VERSION *version, CK_INTERFACE **out,
                               CK_FLAGS flags);
typedef CK_RV login_user_fn(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR *pin,
                            CK_ULONG pin_size, CK_UTF8CHAR *name, CK_ULONG name_size);
typedef CK_RV session_cancel_fn(CK_SESSION_HANDLE session, CK_FLAGS flags);
typedef CK_RV encapsulate_key_fn(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism,
                                 CK_OBJECT_HANDLE key, CK_ATTRIBUTE *template, CK_ULONG length,
                                 CK_BYTE *ciphertext, CK_ULONG *ciphertext_size,
                                 CK_OBJECT_HANDLE *out);
typedef CK_RV decapsulate_key_fn(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism,
                                 CK_OBJECT_HANDLE key, CK_ATTRIBUTE *template, CK_ULONG length,
                                 CK_BYTE *ciphertext, CK_ULONG ciphertext_size,
                                 CK_OBJECT_HANDLE *out);

/* The shapes of the functions that Holdfast does not offer. */
typedef CK_RV message_init_fn(CK_SESSION_HANDLE, CK_MECHANISM *, CK_OBJECT_HANDLE);
typedef CK_RV message_final_fn(CK_SESSION_HANDLE);
typedef CK_RV cipher_message_fn(CK_SESSION_HANDLE, void *, CK_ULONG, CK_BYTE *, CK_ULONG, CK_BYTE *,
                                CK_ULONG, CK_BYTE *, CK_ULONG *);
typedef CK_RV cipher_begin_fn(CK_SESSION_HANDLE, void *, CK_ULONG, CK_BYTE *, CK_ULONG);
typedef CK_RV cipher_next_fn(CK_SESSION_HANDLE, void *, CK_ULONG, CK_BYTE *, CK_ULONG, CK_BYTE *,
                             CK_ULONG *, CK_FLAGS);
typedef CK_RV signature_begin_fn(CK_SESSION_HANDLE, void *, CK_ULONG);
typedef CK_RV sign_message_fn(CK_SESSION_HANDLE, void *, CK_ULONG, CK_BYTE *, CK_ULONG, CK_BYTE *,
                              CK_ULONG *);
typedef CK_RV verify_message_fn(CK_SESSION_HANDLE, void *, CK_ULONG, CK_BYTE *, CK_ULONG, CK_BYTE *,
                                CK_ULONG);
typedef CK_RV verify_signature_init_fn(CK_SESSION_HANDLE, CK_MECHANISM *, CK_OBJECT_HANDLE,
                                       CK_BYTE *, CK_ULONG);
typedef CK_RV verify_signature_fn(CK_SESSION_HANDLE, CK_BYTE *, CK_ULONG);
typedef CK_RV validation_flags_fn(CK_SESSION_HANDLE, CK_ULONG, CK_FLAGS *);
typedef CK_RV async_complete_fn(CK_SESSION_HANDLE, CK_UTF8CHAR *, void *);
typedef CK_RV async_get_id_fn(CK_SESSION_HANDLE, CK_UTF8CHAR *, CK_ULONG *);
typedef CK_RV async_join_fn(CK_SESSION_HANDLE, CK_UTF8CHAR *, CK_ULONG, CK_BYTE *, CK_ULONG);
typedef CK_RV wrap_authenticated_fn(CK_SESSION_HANDLE, CK_MECHANISM *, CK_OBJECT_HANDLE,
                                    CK_OBJECT_HANDLE, CK_BYTE *, CK_ULONG, CK_BYTE *, CK_ULONG *);
typedef CK_RV unwrap_authenticated_fn(CK_SESSION_HANDLE, CK_MECHANISM *, CK_OBJECT_HANDLE,
                                      CK_BYTE *, CK_ULONG, CK_ATTRIBUTE *, CK_ULONG, CK_BYTE *,
                                      CK_ULONG, CK_OBJECT_HANDLE *);

#if CRYPTOKI_VERSION_MAJOR < 3
get_interface_list_fn C_GetInterfaceList;
get_interface_fn C_GetInterface;
login_user_fn C_LoginUser;
session_cancel_fn C_SessionCancel;
#endif
#if CRYPTOKI_VERSION_MAJOR < 3 || CRYPTOKI_VERSION_MINOR < 2
encapsulate_key_fn C_EncapsulateKey;
decapsulate_key_fn C_DecapsulateKey;
#endif

/* C_FindObjectsInit as the tables of 3.x have it. */
CK_RV find_objects_init_3(CK_SESSION_HANDLE session, CK_ATTRIBUTE *template, CK_ULONG length);

/* CK_FUNCTION_LIST_3_2. Each earlier version's table is a prefix of it. */
struct function_list_3 {
    CK_FUNCTION_LIST v2;

    /* 3.0 and 3.1 */
    get_interface_list_fn *C_GetInterfaceList;
    get_interface_fn *C_GetInterface;
    login_user_fn *C_LoginUser;
    session_cancel_fn *C_SessionCancel;
    message_init_fn *C_MessageEncryptInit;
    cipher_message_fn *C_EncryptMessage;
    cipher_begin_fn *C_EncryptMessageBegin;
    cipher_next_fn *C_EncryptMessageNext;
    message_final_fn *C_MessageEncryptFinal;
    message_init_fn *C_MessageDecryptInit;
    cipher_message_fn *C_DecryptMessage;
    cipher_begin_fn *C_DecryptMessageBegin;
    cipher_next_fn *C_DecryptMessageNext;
    message_final_fn *C_MessageDecryptFinal;
    message_init_fn *C_MessageSignInit;
    sign_message_fn *C_SignMessage;
    signature_begin_fn *C_SignMessageBegin;
    sign_message_fn *C_SignMessageNext;
    message_final_fn *C_MessageSignFinal;
    message_init_fn *C_MessageVerifyInit;
    verify_message_fn *C_VerifyMessage;
    signature_begin_fn *C_VerifyMessageBegin;
    verify_message_fn *C_VerifyMessageNext;
    message_final_fn *C_MessageVerifyFinal;

    /* 3.2 */
    encapsulate_key_fn *C_EncapsulateKey;
    decapsulate_key_fn *C_DecapsulateKey;
    verify_signature_init_fn *C_VerifySignatureInit;
    verify_signature_fn *C_VerifySignature;
    verify_signature_fn *C_VerifySignatureUpdate;
    message_final_fn *C_VerifySignatureFinal;
    validation_flags_fn *C_GetSessionValidationFlags;
    async_complete_fn *C_AsyncComplete;
    async_get_id_fn *C_AsyncGetID;
    async_join_fn *C_AsyncJoin;
    wrap_authenticated_fn *C_WrapKeyAuthenticated;
    unwrap_authenticated_fn *C_UnwrapKeyAuthenticated;
};
