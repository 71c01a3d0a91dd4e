/* What the methods share. */
#include "mechanism/method.h"

enum direction operation_direction(const struct operation *operation)
{
    return operation->purpose == PURPOSE_DECRYPT ? DECRYPT : ENCRYPT;
}

CK_RV operation_bad_length(const struct operation *operation)
{
    return operation->purpose == PURPOSE_DECRYPT ? CKR_ENCRYPTED_DATA_LEN_RANGE
                                                 : CKR_DATA_LEN_RANGE;
}

CK_RV operation_gather(struct operation *operation, struct view in, size_t limit)
{
    if (in.size > limit - operation->gathered.size)
        return operation_bad_length(operation);
    return bytes_append(&operation->gathered, in);
}

struct view operation_input(const struct operation *operation, struct step step)
{
    return operation->in_parts ? VIEW(operation->gathered) : step.in;
}

CK_RV operation_hash(struct operation *operation, struct step step, struct digest *out)
{
    if (!operation->hasher)
        TRY(hasher_new(operation->mechanism->hash, &operation->hasher));
    TRY(hasher_update(operation->hasher, step.in));
    if (!step.last)
        return CKR_OK;
    /* A prompt may follow, and C_Finalize during it would take OpenSSL from under the hasher. */
    OWNED(hasher) hasher = TAKE(operation->hasher);
    return hasher_finish(hasher, out);
}
