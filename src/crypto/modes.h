/*
 * AES modes over a struct block_cipher. None keeps the cipher between calls, and input and output
 * do not overlap.
 */
#pragma once

#include "crypto/aes.h"

/* How many of the last block's bytes are PKCS #7 padding, in constant time; 0 if it is bad. */
size_t pkcs7_padding_size(const uint8_t block[AES_BLOCK]);

/* CTR (SP 800-38A). Holds key stream: wipe it after use. */
struct ctr {
    uint8_t counter[AES_BLOCK];
    uint64_t blocks_left; /* before the counter's bits would overflow */
    uint8_t stream[AES_BLOCK];
    size_t spare; /* bytes at the end of `stream` that are yet to be used */
};

/* The last `bits` bits of `first`, from 1 to 128, are the counter. */
struct ctr ctr_start(const uint8_t first[AES_BLOCK], size_t bits);
bool ctr_has_room(const struct ctr *ctr, size_t size);

/* Needs room for `in`. Replaces `out`. */
MUST_USE CK_RV ctr_run(struct ctr *ctr, struct block_cipher cipher, struct view in,
                       struct bytes *out);

/* CMAC (SP 800-38B). Starts as {0}; wipe it after use. */
struct cmac {
    uint8_t chain[AES_BLOCK];
    size_t size;
    uint8_t data[64 * AES_BLOCK]; /* what a TPM takes in one command; the last block is spare */
};

MUST_USE CK_RV cmac_update(struct cmac *cmac, struct block_cipher cipher, struct view in);
MUST_USE CK_RV cmac_finish(struct cmac *cmac, struct block_cipher cipher, uint8_t out[AES_BLOCK]);

/* GCM (SP 800-38D). The IV is not empty, and a tag has at most AES_BLOCK bytes. */
struct gcm;
MUST_USE CK_RV gcm_new(struct block_cipher cipher, struct view iv, struct view associated,
                       struct gcm **out);
void gcm_free(struct gcm *gcm);
DEFINE_OWNED(gcm, gcm_free)

/* Encryption in parts: the first replaces `out`, and the second appends to it. */
MUST_USE CK_RV gcm_encrypt(struct gcm *gcm, struct block_cipher cipher, struct view in,
                           struct bytes *out);
MUST_USE CK_RV gcm_append_tag(struct gcm *gcm, size_t size, struct bytes *out);

/*
 * Decryption in one part. Replaces `out` only if the tag is right; or CKR_ENCRYPTED_DATA_INVALID.
 */
MUST_USE CK_RV gcm_decrypt(struct gcm *gcm, struct block_cipher cipher, struct view in,
                           struct view tag, struct bytes *out);

enum {
    SEMIBLOCK = 8,
    KWP_IV_SIZE = 4,
};

/* KW and KWP (SP 800-38F). */
struct key_wrap {
    bool padded;
    const uint8_t *iv; /* SEMIBLOCK bytes, or KWP_IV_SIZE if padded; NULL for the standard's */
};

/*
 * The caller checks the length. Each replaces `out`. A failed integrity check is
 * CKR_ENCRYPTED_DATA_INVALID.
 */
MUST_USE CK_RV key_wrap_run(struct key_wrap mode, struct block_cipher cipher,
                            enum direction direction, struct view in, struct bytes *out);
