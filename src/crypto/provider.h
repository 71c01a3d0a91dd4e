/*
 * The digests and ciphers of the private context's provider, called with no EVP layer in between.
 * EVP would hand them to a default engine, and its first fetch builds a table of every algorithm's
 * names, which takes longer than the rest of a first signature. No other folder includes this.
 */
#pragma once

#include <openssl/core_dispatch.h>

#include "crypto/aes.h"
#include "crypto/openssl.h"

/* Lasts until crypto_release(). */
struct implementation {
    const OSSL_DISPATCH *functions;
    void *provider_context;
};

/* `operation` is OSSL_OP_DIGEST or OSSL_OP_CIPHER. */
MUST_USE CK_RV provider_find(int operation, const char *name, struct implementation *out);

/* The function that the provider interface numbers `id`, and that it must have. */
const OSSL_DISPATCH *provider_function(const struct implementation *implementation, int id);

/* CKR_KEY_SIZE_RANGE unless it is 16, 24 or 32 bytes. */
MUST_USE CK_RV aes_check_size(size_t size);

/* AES in one mode and direction. It is used within an OPENSSL_SCOPE. */
struct provider_cipher {
    struct implementation implementation;
    void *state;
};

void provider_cipher_clear(struct provider_cipher *cipher);

/* `mode` is such as "CBC". `settings` may be NULL. */
MUST_USE CK_RV provider_cipher_start(const char *mode, enum direction direction, struct view key,
                                     struct view iv, const OSSL_PARAM *settings,
                                     struct provider_cipher *out);

/* Writes as much as it is given. With no `out`, `in` is associated data. */
MUST_USE CK_RV provider_cipher_update(const struct provider_cipher *cipher, struct view in,
                                      uint8_t *out);

/* False if a tag does not match. */
MUST_USE bool provider_cipher_finish(const struct provider_cipher *cipher);
MUST_USE CK_RV provider_cipher_tag(const struct provider_cipher *cipher, uint8_t *tag, size_t size);
