#include "crypto/ssh/ed25519.h"

#include "crypto/openssl.h"

CK_RV ed25519_verify(struct view key, struct view message, struct view signature)
{
    OPENSSL_SCOPE;
    OSSL_LIB_CTX *library = NULL;
    TRY(crypto_context(&library));
    SCOPED(EVP_PKEY) pkey =
        EVP_PKEY_new_raw_public_key_ex(library, "ED25519", NULL, key.data, key.size);
    SCOPED(EVP_MD_CTX) context = EVP_MD_CTX_new();
    const bool holds =
        pkey && context &&
        EVP_DigestVerifyInit_ex(context, NULL, NULL, library, NULL, pkey, NULL) == 1 &&
        EVP_DigestVerify(context, signature.data, signature.size, message.data, message.size) == 1;
    return holds ? CKR_OK : CKR_SIGNATURE_INVALID;
}
