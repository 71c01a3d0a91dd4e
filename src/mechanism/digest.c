#include "mechanism/method.h"
#include "mechanism/parameters.h"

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
