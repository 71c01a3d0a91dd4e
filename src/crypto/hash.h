/* Digests, HMAC and the key derivation functions made from them. */
#pragma once

#include "base/bytes.h"

enum hash {
    HASH_NONE,
    HASH_SHA1,
    HASH_SHA224,
    HASH_SHA256,
    HASH_SHA384,
    HASH_SHA512,
};

enum {
    MAX_DIGEST_SIZE = 64
};

struct digest {
    size_t size;
    uint8_t data[MAX_DIGEST_SIZE];
};

void digest_clear(struct digest *digest);
size_t hash_size(enum hash hash);

/* Over the concatenation of the parts; see PARTS. An empty HMAC key is allowed. */
MUST_USE CK_RV hash_parts(enum hash hash, const struct view *parts, size_t length,
                          struct digest *out);
MUST_USE CK_RV hmac_parts(enum hash hash, struct view key, const struct view *parts, size_t length,
                          struct digest *out);

/* A digest or an HMAC in progress. */
struct hasher;
MUST_USE CK_RV hasher_new(enum hash hash, struct hasher **out);
MUST_USE CK_RV hasher_new_hmac(enum hash hash, struct view key, struct hasher **out);
MUST_USE CK_RV hasher_update(struct hasher *hasher, struct view data);
MUST_USE CK_RV hasher_finish(struct hasher *hasher, struct digest *out);
void hasher_free(struct hasher *hasher);
DEFINE_OWNED(hasher, hasher_free)
