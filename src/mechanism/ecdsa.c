#include "crypto/verify.h"
#include "mechanism/method.h"
#include "mechanism/parameters.h"
#include "object/key.h"

static CK_RV begin(struct operation *operation, const CK_MECHANISM *mechanism)
{
    TRY(parameters_none(mechanism));
    return key_public(operation->key, operation->state);
}

static size_t signature_size(const struct operation *operation)
{
    const struct public_key *key = operation->state;
    return 2 * curve_size(key->curve);
}

static CK_RV measure(const struct operation *operation, struct step step, struct extent *out)
{
    out->size = step.last ? signature_size(operation) : 0;
    return CKR_OK;
}

/* After the last step `gathered` is the digest. ECDSA ignores what goes beyond the curve's size. */
static CK_RV absorb(struct operation *operation, struct step step)
{
    if (operation->mechanism->hash != HASH_NONE) {
        struct digest digest = {0};
        TRY(operation_hash(operation, step, &digest));
        return bytes_set(&operation->gathered, VIEW(digest));
    }
    const size_t room = MAX_CURVE_SIZE - operation->gathered.size;
    TRY(bytes_append(&operation->gathered,
                     view_of(step.in.data, step.in.size < room ? step.in.size : room)));
    return step.last && operation->gathered.size == 0 ? CKR_DATA_LEN_RANGE : CKR_OK;
}

static CK_RV run(struct operation *operation, struct step step, struct bytes *out)
{
    TRY(absorb(operation, step));
    if (!step.last)
        return CKR_OK;
    AUTO(tpm_key) key = {0};
    TRY(key_open(step.access, operation->key, &key));
    CK_RV rv = CKR_OK;
    do
        rv = tpm_ecdsa(step.access->tpm, &key, VIEW(operation->gathered), out);
    while (key_renews_proof(step.access, operation->key, &key, &rv));
    return rv;
}

static CK_RV verify(struct operation *operation, struct step step, struct view signature)
{
    /* The standard lets r and s be shorter than the curve, if they are equally long. */
    if (signature.size == 0 || signature.size % 2 != 0 ||
        signature.size > signature_size(operation))
        return CKR_SIGNATURE_LEN_RANGE;
    TRY(absorb(operation, step));
    return ecdsa_verify(operation->state, VIEW(operation->gathered), signature);
}

const struct method ecdsa_method = {
    .state_size = sizeof(struct public_key),
    .begin = begin,
    .measure = measure,
    .run = run,
    .verify = verify,
};
