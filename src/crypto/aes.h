/* AES under a key that is on the host, and the interface that a key in the TPM shares with it. */
#pragma once

#include "base/bytes.h"

enum {
    AES_BLOCK = 16
};

enum direction {
    ENCRYPT,
    DECRYPT,
};

/*
 * Whole blocks under some AES key: ECB if `iv` is NULL, otherwise CBC, which leaves the next IV in
 * `iv`. `out` is as long as `in` and may be the same memory. In a TPM a call is slow whatever its
 * size, so modes pass many blocks at once.
 */
struct block_cipher {
    CK_RV(*run)
    (void *context, enum direction direction, uint8_t *iv, struct view in, uint8_t *out);
    void *context;
};

/* A key on the host. */
struct aes_key;
MUST_USE CK_RV aes_key_new(struct view key, struct aes_key **out);
struct block_cipher aes_key_cipher(struct aes_key *key);
void aes_key_free(struct aes_key *key);
DEFINE_OWNED(aes_key, aes_key_free)

/* Full-block CFB in place, of any length: what a TPM uses for parameters and imports. */
MUST_USE CK_RV aes_cfb(struct view key, const uint8_t iv[AES_BLOCK], enum direction direction,
                       uint8_t *data, size_t size);
