/* Functions that stretch a secret with a hash. */
#pragma once

#include "crypto/hash.h"

enum {
    KDF_MAX_BLOCKS = 255 /* HKDF's limit, in digests */
};

/* XORs MGF1's output (RFC 8017) into `data`, which must not overlap `seed`. */
MUST_USE CK_RV mgf1_xor(enum hash hash, struct view seed, uint8_t *data, size_t size);

/* ANSI X9.63. Replaces `out` with `size` bytes. */
MUST_USE CK_RV x963_kdf(enum hash hash, struct view secret, struct view info, size_t size,
                        struct bytes *out);

/* An HMAC under some key, which may be in a TPM. */
struct prf {
    CK_RV (*run)(const void *context, struct view message, struct digest *out);
    const void *context;
};

/* HKDF's second step (RFC 5869). Replaces `out` with `size` bytes, of KDF_MAX_BLOCKS at most. */
MUST_USE CK_RV hkdf_expand(struct prf prf, struct view info, size_t size, struct bytes *out);
