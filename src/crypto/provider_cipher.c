#include <openssl/core_names.h>
#include <stdio.h>

#include "crypto/provider.h"

#define FUNCTION(cipher, name, id) \
    OSSL_FUNC_cipher_##name(provider_function(&(cipher)->implementation, OSSL_FUNC_CIPHER_##id))

CK_RV aes_check_size(size_t size)
{
    if (size != 16 && size != 24 && size != 32)
        return FAIL(CKR_KEY_SIZE_RANGE, "an AES key has 16, 24 or 32 bytes, not %zu", size);
    return CKR_OK;
}

void provider_cipher_clear(struct provider_cipher *cipher)
{
    if (cipher->state)
        FUNCTION(cipher, freectx, FREECTX)(cipher->state);
    cipher->state = NULL;
}

CK_RV provider_cipher_start(const char *mode, enum direction direction, struct view key,
                            struct view iv, const OSSL_PARAM *settings, struct provider_cipher *out)
{
    TRY(aes_check_size(key.size));
    char name[32];
    snprintf(name, sizeof name, "AES-%zu-%s", 8 * key.size, mode);
    TRY(provider_find(OSSL_OP_CIPHER, name, &out->implementation));
    out->state = FUNCTION(out, newctx, NEWCTX)(out->implementation.provider_context);
    if (!out->state)
        return CKR_HOST_MEMORY;

    OSSL_FUNC_cipher_encrypt_init_fn *start = direction == ENCRYPT
                                                  ? FUNCTION(out, encrypt_init, ENCRYPT_INIT)
                                                  : FUNCTION(out, decrypt_init, DECRYPT_INIT);
    if (!start(out->state, key.data, key.size, iv.data, iv.size, settings))
        return OPENSSL_FAILED("start AES");
    return CKR_OK;
}

CK_RV provider_cipher_update(const struct provider_cipher *cipher, struct view in, uint8_t *out)
{
    if (in.size == 0)
        return CKR_OK;
    size_t written = 0;
    OSSL_FUNC_cipher_update_fn *update = FUNCTION(cipher, update, UPDATE);
    if (!update(cipher->state, out, &written, in.size, in.data, in.size) ||
        (out && written != in.size))
        return OPENSSL_FAILED("run AES");
    return CKR_OK;
}

bool provider_cipher_finish(const struct provider_cipher *cipher)
{
    uint8_t rest[AES_BLOCK];
    size_t written = 0;
    return FUNCTION(cipher, final, FINAL)(cipher->state, rest, &written, sizeof rest) == 1;
}

CK_RV provider_cipher_tag(const struct provider_cipher *cipher, uint8_t *tag, size_t size)
{
    OSSL_PARAM wanted[] = {OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, tag, size),
                           OSSL_PARAM_END};
    if (!provider_cipher_finish(cipher) ||
        !FUNCTION(cipher, get_ctx_params, GET_CTX_PARAMS)(cipher->state, wanted))
        return OPENSSL_FAILED("compute a tag");
    return CKR_OK;
}
