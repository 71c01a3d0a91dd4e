/*
 * Before 4.0, OpenSSL shows a digest's state only through these functions, which it deprecates.
 * They ask no engine, allocate nothing and cannot fail.
 */
#define OPENSSL_SUPPRESS_DEPRECATED

#include "crypto/hash_state.h"

#include <openssl/sha.h>
#include <stdlib.h>

union context {
    SHA_CTX sha1;
    SHA256_CTX sha256; /* and SHA-224 */
    SHA512_CTX sha512; /* and SHA-384 */
};

struct hash_state {
    enum hash hash;
    union context context;
};

CK_RV hash_state_new(enum hash hash, struct hash_state **out)
{
    if (hash == HASH_NONE)
        return CKR_MECHANISM_INVALID;
    struct hash_state *state = calloc(1, sizeof *state);
    if (!state)
        return CKR_HOST_MEMORY;
    state->hash = hash;
    if (hash == HASH_SHA1)
        SHA1_Init(&state->context.sha1);
    else if (hash <= HASH_SHA256)
        (hash == HASH_SHA224 ? SHA224_Init : SHA256_Init)(&state->context.sha256);
    else
        (hash == HASH_SHA384 ? SHA384_Init : SHA512_Init)(&state->context.sha512);
    *out = state;
    return CKR_OK;
}

void hash_state_free(struct hash_state *state)
{
    wipe(state, sizeof *state);
    free(state);
}

void hash_state_update(struct hash_state *state, struct view data)
{
    if (state->hash == HASH_SHA1)
        SHA1_Update(&state->context.sha1, data.data, data.size);
    else if (state->hash <= HASH_SHA256)
        SHA256_Update(&state->context.sha256, data.data, data.size);
    else
        SHA512_Update(&state->context.sha512, data.data, data.size);
}

void hash_state_finish(struct hash_state *state, struct digest *out)
{
    out->size = hash_size(state->hash);
    if (state->hash == HASH_SHA1)
        SHA1_Final(out->data, &state->context.sha1);
    else if (state->hash <= HASH_SHA256)
        SHA256_Final(out->data, &state->context.sha256);
    else
        SHA512_Final(out->data, &state->context.sha512);
}

struct view hash_state_view(const struct hash_state *state)
{
    return view_of(&state->context, sizeof state->context);
}

/* OpenSSL trusts these fields: how much of a block is waiting, and how long the digest is. */
static bool is_in_bounds(enum hash hash, const union context *context)
{
    if (hash == HASH_SHA1)
        return context->sha1.num < SHA_CBLOCK;
    if (hash <= HASH_SHA256)
        return context->sha256.num < SHA256_CBLOCK && context->sha256.md_len == hash_size(hash);
    return context->sha512.num < SHA512_CBLOCK && context->sha512.md_len == hash_size(hash);
}

CK_RV hash_state_restore(struct hash_state *state, struct view saved)
{
    union context context;
    if (saved.size != sizeof context)
        return CKR_SAVED_STATE_INVALID;
    memcpy(&context, saved.data, sizeof context);
    const bool valid = is_in_bounds(state->hash, &context);
    if (valid)
        memcpy(&state->context, &context, sizeof context);
    wipe(&context, sizeof context);
    return valid ? CKR_OK : CKR_SAVED_STATE_INVALID;
}
