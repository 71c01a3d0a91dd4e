/* Digests, which are the only operations whose state can be saved. */
#include "base/crc64.h"
#include "crypto/hash_state.h"
#include "mechanism/method.h"
#include "mechanism/parameters.h"
#include "object/key.h"

struct state {
    struct hash_state *hash;
    bool holds_key;
};

/* A saved state is these numbers, and then the hash's own state. The CRC covers what follows it. */
enum field {
    FIELD_CRC,
    FIELD_MECHANISM,
    FIELD_IN_PARTS,
    FIELDS,
};

static CK_RV begin(struct operation *operation, const CK_MECHANISM *mechanism)
{
    struct state *state = operation->state;
    TRY(parameters_none(mechanism));
    return hash_state_new(operation->mechanism->hash, &state->hash);
}

static CK_RV measure(const struct operation *operation, struct step step, struct extent *out)
{
    out->size = step.last ? hash_size(operation->mechanism->hash) : 0;
    return CKR_OK;
}

static CK_RV run(struct operation *operation, struct step step, struct bytes *out)
{
    const struct state *state = operation->state;
    AUTO(digest) digest = {0};
    hash_state_update(state->hash, step.in);
    if (step.last)
        hash_state_finish(state->hash, &digest);
    return bytes_set(out, VIEW(digest));
}

static void clear(void *state)
{
    hash_state_drop(&((struct state *)state)->hash);
}

const struct method digest_method = {.state_size = sizeof(struct state),
                                     .begin = begin,
                                     .measure = measure,
                                     .run = run,
                                     .clear = clear};

CK_RV operation_digest_key(struct operation *operation, const struct token_access *access,
                           const struct object *key)
{
    struct state *state = operation->state;
    if (!object_is_key(key))
        return FAIL(CKR_KEY_HANDLE_INVALID, "the object is not a key");
    /* A digest can be as good as the key: HMAC replaces a long key with its digest. */
    if (object_number(key, CKA_CLASS) != CKO_SECRET_KEY || !key_revealable(key))
        return FAIL(CKR_KEY_INDIGESTIBLE,
                    "only a secret key that is extractable and not sensitive can be digested");
    AUTO(bytes) secret = LOCKED_BYTES;
    TRY(key_value(access, key, &secret));
    state->holds_key = true;
    return operation_update(operation, access, VIEW(secret), (struct output){0});
}

CK_RV operation_save(const struct operation *operation, struct output out)
{
    const struct state *state = operation->state;
    /* The key's bytes would be there to read, even after a logout. */
    if (state->holds_key)
        return FAIL(CKR_STATE_UNSAVEABLE, "a digest that has taken in a key cannot be saved");
    AUTO(bytes) saved = {0};
    TRY(bytes_resize(&saved, NUMBER_SIZE));
    TRY(bytes_append_u64(&saved, operation->mechanism->type));
    TRY(bytes_append_u64(&saved, operation->in_parts));
    TRY(bytes_append(&saved, hash_state_view(state->hash)));
    write_big_endian(saved.data, NUMBER_SIZE, crc64(view_after(VIEW(saved), NUMBER_SIZE)));
    return output_deliver(out, VIEW(saved));
}

static uint64_t read_field(struct view saved, enum field field)
{
    return read_big_endian(view_of(saved.data + (size_t)field * NUMBER_SIZE, NUMBER_SIZE));
}

CK_RV operation_restore(struct view saved, struct operation **out)
{
    const size_t header_size = (size_t)FIELDS * NUMBER_SIZE;
    if (saved.size < header_size ||
        read_field(saved, FIELD_CRC) != crc64(view_after(saved, NUMBER_SIZE)))
        return CKR_SAVED_STATE_INVALID;
    const CK_MECHANISM mechanism = {(CK_MECHANISM_TYPE)read_field(saved, FIELD_MECHANISM), NULL, 0};
    OWNED(operation) operation = NULL;
    const CK_RV rv = operation_begin(NULL, PURPOSE_DIGEST, &mechanism, NULL, &operation);
    TRY(rv == CKR_MECHANISM_INVALID ? CKR_SAVED_STATE_INVALID : rv);

    const struct state *state = operation->state;
    TRY(hash_state_restore(state->hash, view_after(saved, header_size)));
    operation->in_parts = read_field(saved, FIELD_IN_PARTS) != 0;
    *out = TAKE(operation);
    return CKR_OK;
}
