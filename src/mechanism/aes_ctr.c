#include "crypto/modes.h"
#include "mechanism/parameters.h"
#include "mechanism/secret_key.h"

static CK_RV begin(struct operation *operation, const CK_MECHANISM *mechanism)
{
    CK_AES_CTR_PARAMS given;
    TRY(parameters_copy(mechanism, &given, sizeof given));
    if (given.ulCounterBits == 0 || given.ulCounterBits > 8 * sizeof given.cb)
        return BAD_PARAMETER("a CTR counter has from 1 to 128 bits");
    *(struct ctr *)operation->state = ctr_start(given.cb, given.ulCounterBits);
    return CKR_OK;
}

static CK_RV measure(const struct operation *operation, struct step step, struct extent *out)
{
    /* The standard gives this code for decryption too. */
    if (!ctr_has_room(operation->state, step.in.size))
        return FAIL(CKR_DATA_LEN_RANGE, "the CTR counter would overflow");
    out->size = step.in.size;
    return CKR_OK;
}

static CK_RV run(struct operation *operation, struct step step, struct bytes *out)
{
    AUTO(aes_loan) loan = {0};
    TRY(aes_borrow(operation, step.access, &loan));
    return ctr_run(operation->state, loan.cipher, step.in, out);
}

const struct method aes_ctr_method = {
    .state_size = sizeof(struct ctr),
    .begin = begin,
    .measure = measure,
    .run = run,
};
