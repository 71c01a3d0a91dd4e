/*
 * OpenSSL's own HMAC starts its digest through EVP, which would give the key to a default engine.
 * So the two passes of RFC 2104 are made here, over the provider's digests.
 */
#include "crypto/hash.h"

#include <stdlib.h>

#include "crypto/provider.h"

enum {
    MAX_BLOCK_SIZE = 128,
    INNER_PAD = 0x36,
    OUTER_PAD = 0x5c,
};

struct hasher {
    struct implementation digest;
    void *inner;
    void *outer; /* only in an HMAC */
};

#define FUNCTION(hasher, name, id) \
    OSSL_FUNC_digest_##name(provider_function(&(hasher)->digest, OSSL_FUNC_DIGEST_##id))

void digest_clear(struct digest *digest)
{
    wipe(digest, sizeof *digest);
}

static CK_RV state_new(const struct hasher *hasher, void **state)
{
    *state = FUNCTION(hasher, newctx, NEWCTX)(hasher->digest.provider_context);
    if (!*state)
        return CKR_HOST_MEMORY;
    if (!FUNCTION(hasher, init, INIT)(*state, NULL))
        return OPENSSL_FAILED("start a digest");
    return CKR_OK;
}

static CK_RV state_update(const struct hasher *hasher, void *state, struct view data)
{
    if (data.size > 0 && !FUNCTION(hasher, update, UPDATE)(state, data.data, data.size))
        return OPENSSL_FAILED("continue a digest");
    return CKR_OK;
}

static CK_RV state_finish(const struct hasher *hasher, void *state, struct digest *out)
{
    if (!FUNCTION(hasher, final, FINAL)(state, out->data, &out->size, sizeof out->data))
        return OPENSSL_FAILED("finish a digest");
    return CKR_OK;
}

void hasher_free(struct hasher *hasher)
{
    if (!hasher)
        return;
    if (hasher->inner)
        FUNCTION(hasher, freectx, FREECTX)(hasher->inner);
    if (hasher->outer)
        FUNCTION(hasher, freectx, FREECTX)(hasher->outer);
    free(hasher);
}

CK_RV hasher_new(enum hash hash, struct hasher **out)
{
    OPENSSL_SCOPE;
    if (!hash_name(hash))
        return CKR_MECHANISM_INVALID;
    OWNED(hasher) hasher = calloc(1, sizeof *hasher);
    if (!hasher)
        return CKR_HOST_MEMORY;
    TRY(provider_find(OSSL_OP_DIGEST, hash_name(hash), &hasher->digest));
    TRY(state_new(hasher, &hasher->inner));
    *out = TAKE(hasher);
    return CKR_OK;
}

static CK_RV absorb_key(const struct hasher *hasher, void *state, struct view key, uint8_t pad,
                        size_t block_size)
{
    uint8_t block[MAX_BLOCK_SIZE];
    memset(block, pad, sizeof block);
    for (size_t i = 0; i < key.size; i++)
        block[i] ^= key.data[i];
    const CK_RV rv = state_update(hasher, state, view_of(block, block_size));
    wipe(block, sizeof block);
    return rv;
}

CK_RV hasher_new_hmac(enum hash hash, struct view key, struct hasher **out)
{
    OPENSSL_SCOPE;
    OWNED(hasher) hasher = NULL;
    TRY(hasher_new(hash, &hasher));
    TRY(state_new(hasher, &hasher->outer));

    const size_t block_size = hash_block_size(hash);
    AUTO(digest) shortened = {0};
    if (key.size > block_size) {
        TRY(hash_parts(hash, &key, 1, &shortened));
        key = VIEW(shortened);
    }
    TRY(absorb_key(hasher, hasher->inner, key, INNER_PAD, block_size));
    TRY(absorb_key(hasher, hasher->outer, key, OUTER_PAD, block_size));
    *out = TAKE(hasher);
    return CKR_OK;
}

CK_RV hasher_update(struct hasher *hasher, struct view data)
{
    return state_update(hasher, hasher->inner, data);
}

CK_RV hasher_finish(struct hasher *hasher, struct digest *out)
{
    if (!hasher->outer)
        return state_finish(hasher, hasher->inner, out);
    AUTO(digest) inner = {0};
    TRY(state_finish(hasher, hasher->inner, &inner));
    TRY(state_update(hasher, hasher->outer, VIEW(inner)));
    return state_finish(hasher, hasher->outer, out);
}

static CK_RV finish_with(struct hasher *hasher, const struct view *parts, size_t length,
                         struct digest *out)
{
    for (size_t i = 0; i < length; i++)
        TRY(hasher_update(hasher, parts[i]));
    return hasher_finish(hasher, out);
}

CK_RV hash_parts(enum hash hash, const struct view *parts, size_t length, struct digest *out)
{
    OWNED(hasher) hasher = NULL;
    TRY(hasher_new(hash, &hasher));
    return finish_with(hasher, parts, length, out);
}

CK_RV hmac_parts(enum hash hash, struct view key, const struct view *parts, size_t length,
                 struct digest *out)
{
    OWNED(hasher) hasher = NULL;
    TRY(hasher_new_hmac(hash, key, &hasher));
    return finish_with(hasher, parts, length, out);
}
