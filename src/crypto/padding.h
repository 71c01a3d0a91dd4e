/*
 * RSA's block formats (RFC 8017), apart from the exponentiation, so that they serve a key in the
 * TPM. A block is as long as the modulus. Each pad function replaces `block`, and answers
 * CKR_DATA_LEN_RANGE for a message that does not fit.
 */
#pragma once

#include "crypto/public_key.h"

enum {
    PKCS1_OVERHEAD = 11
};

struct pss {
    enum hash hash;
    enum hash mask_hash;
    size_t salt_size;
};

struct oaep {
    enum hash hash;
    enum hash mask_hash;
    struct view label;
};

/* Whether `block` is as long as the modulus and below it. The time depends on the size alone. */
bool rsa_in_range(const struct public_key *key, struct view block);

/* Leading zeros. CKR_DATA_INVALID unless the number is below the modulus. */
MUST_USE CK_RV pad_raw(const struct public_key *key, struct view message, struct bytes *block);

/* Replaces `out` with the DigestInfo that a PKCS #1 v1.5 signature holds. */
MUST_USE CK_RV digest_info(enum hash hash, struct view digest, struct bytes *out);

/* PKCS #1 v1.5 for signatures. `message` points into the block. */
MUST_USE CK_RV pad_signature(const struct public_key *key, struct view message,
                             struct bytes *block);
MUST_USE CK_RV unpad_signature(struct view block, struct view *message);

/* The other two need a salt that fits. A check that fails is CKR_SIGNATURE_INVALID. */
bool pss_fits(const struct public_key *key, const struct pss *pss);
MUST_USE CK_RV pad_pss(const struct public_key *key, const struct pss *pss, struct view digest,
                       struct bytes *block);
MUST_USE CK_RV check_pss(const struct public_key *key, const struct pss *pss, struct view digest,
                         struct view block);

/*
 * PKCS #1 v1.5 and OAEP for encryption; OAEP needs a block of at least its overhead. Unpadding
 * takes the same time whatever is wrong with a block, and answers CKR_ENCRYPTED_DATA_INVALID.
 * `message` points into the block.
 */
MUST_USE CK_RV pad_encryption(const struct public_key *key, struct view message,
                              struct bytes *block);
MUST_USE CK_RV unpad_encryption(struct view block, struct view *message);

size_t oaep_overhead(const struct oaep *oaep);
MUST_USE CK_RV pad_oaep(const struct public_key *key, const struct oaep *oaep, struct view message,
                        struct bytes *block);
MUST_USE CK_RV unpad_oaep(const struct oaep *oaep, struct bytes *block, struct view *message);
