/* OpenSSL as the outside judge. Signatures are in Cryptoki's form: for ECDSA, r and then s. */
#pragma once

#include <openssl/evp.h>

#include "support/assertions.h"

/* From the CKA_PUBLIC_KEY_INFO of either half. The caller frees it. */
EVP_PKEY *openssl_public_key(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE key);

/* ECDSA or RSA PKCS #1 v1.5, by the type of the key. `hash` is a name such as "SHA256". */
bool openssl_verifies(EVP_PKEY *key, const char *hash, struct view message, struct view signature);
struct chunk openssl_sign(EVP_PKEY *key, const char *hash, struct view message);

/* Gives an RSA or EC private key to C_CreateObject, with a TEMPLATE() of further attributes. */
CK_OBJECT_HANDLE new_private_key_from(CK_SESSION_HANDLE session, EVP_PKEY *key,
                                      const CK_ATTRIBUTE *extra, CK_ULONG count);

/* Signs with an RSA or EC private key in the token, and has OpenSSL verify the signature. */
void assert_key_signs(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE key);
