#include "mechanism/method.h"
#include "mechanism/parameters.h"
#include "object/key.h"

static CK_RV begin(UNUSED struct operation *operation, const CK_MECHANISM *mechanism)
{
    return parameters_none(mechanism);
}

static CK_RV measure(const struct operation *operation, struct step step, struct extent *out)
{
    out->size = step.last ? hash_size(operation->mechanism->hash) : 0;
    return CKR_OK;
}

static CK_RV run(struct operation *operation, struct step step, struct bytes *out)
{
    AUTO(digest) digest = {0};
    TRY(operation_hash(operation, step, &digest));
    return bytes_set(out, VIEW(digest));
}

const struct method digest_method = {.begin = begin, .measure = measure, .run = run};

CK_RV operation_digest_key(struct operation *operation, const struct vault *vault,
                           const struct object *key)
{
    if (!object_is_key(key))
        return FAIL(CKR_KEY_HANDLE_INVALID, "the object is not a key");
    /* A digest can be as good as the key: HMAC replaces a long key with its digest. */
    if (object_number(key, CKA_CLASS) != CKO_SECRET_KEY || !key_revealable(key))
        return FAIL(CKR_KEY_INDIGESTIBLE,
                    "only a secret key that is extractable and not sensitive can be digested");
    AUTO(bytes) secret = LOCKED_BYTES;
    TRY(key_value(vault, key, &secret));
    return operation_update(operation, vault, VIEW(secret), (struct output){0});
}
