/* HMAC and AES-CMAC, whole or cut short. */
#include "crypto/modes.h"
#include "mechanism/parameters.h"
#include "mechanism/secret_key.h"
#include "object/key.h"

enum {
    /* Each update in the TPM costs three commands beyond its data. */
    HMAC_BATCH_SIZE = 16384,
    LEAST_UNGUESSABLE_SIZE = 8,
};

struct state {
    size_t size;
    struct cmac cmac;
    struct bytes sequence; /* an HMAC in progress in the TPM */
};

static CK_RV begin(struct operation *operation, const CK_MECHANISM *mechanism)
{
    struct state *state = operation->state;
    const struct mechanism *row = operation->mechanism;
    state->size = row->hash == HASH_NONE ? AES_BLOCK : hash_size(row->hash);
    if (row->scheme == SCHEME_CMAC || row->scheme == SCHEME_HMAC)
        return parameters_none(mechanism);

    CK_ULONG size = 0;
    TRY(parameters_copy(mechanism, &size, sizeof size));
    if (size == 0 || size > state->size)
        return BAD_PARAMETER("this MAC has from 1 to %zu bytes", state->size);
    /* A short MAC is the start of a longer one, which could so be forged a byte at a time. */
    if (size < LEAST_UNGUESSABLE_SIZE && !object_flag(operation->key, CKA_SIGN))
        return BAD_PARAMETER("a key that may not sign verifies no MAC of under %d bytes",
                             LEAST_UNGUESSABLE_SIZE);
    state->size = size;
    return CKR_OK;
}

static CK_RV measure(const struct operation *operation, struct step step, struct extent *out)
{
    const struct state *state = operation->state;
    out->size = step.last ? state->size : 0;
    return CKR_OK;
}

static CK_RV run_cmac(struct operation *operation, struct step step, struct bytes *out)
{
    struct state *state = operation->state;
    AUTO(aes_loan) loan = {0};
    TRY(aes_borrow(operation, step.access, &loan));
    TRY(cmac_update(&state->cmac, loan.cipher, step.in));
    if (!step.last)
        return CKR_OK;
    AUTO(digest) mac = {0};
    TRY(cmac_finish(&state->cmac, loan.cipher, mac.data));
    return bytes_set(out, view_of(mac.data, state->size));
}

static CK_RV hmac_on_host(struct operation *operation, struct step step, struct digest *out)
{
    if (!operation->hasher) {
        AUTO(hmac_loan) loan = {0};
        TRY(hmac_borrow(step.access, operation->key, operation->mechanism->hash, &loan));
        TRY(hasher_new_hmac(loan.hash, VIEW(loan.secret), &operation->hasher));
    }
    return operation_hash(operation, step, out);
}

static CK_RV hmac_in_tpm(struct operation *operation, struct step step, struct digest *out)
{
    struct state *state = operation->state;
    struct bytes *gathered = &operation->gathered;
    if (!step.last && gathered->size + step.in.size <= HMAC_BATCH_SIZE)
        return bytes_append(gathered, step.in);

    AUTO(hmac_loan) loan = {0};
    TRY(hmac_borrow(step.access, operation->key, operation->mechanism->hash, &loan));
    if (step.last)
        return tpm_hmac_finish(loan.tpm, &loan.key, loan.hash, VIEW(state->sequence),
                               operation_input(operation, step), out);
    if (gathered->size > 0)
        TRY(tpm_hmac_update(loan.tpm, &loan.key, loan.hash, &state->sequence, VIEW(*gathered)));
    if (step.in.size <= HMAC_BATCH_SIZE)
        return bytes_set(gathered, step.in);
    TRY(bytes_resize(gathered, 0));
    return tpm_hmac_update(loan.tpm, &loan.key, loan.hash, &state->sequence, step.in);
}

static CK_RV run_hmac(struct operation *operation, struct step step, struct bytes *out)
{
    const struct state *state = operation->state;
    AUTO(digest) mac = {0};
    TRY(key_computes_in_tpm(operation->key) ? hmac_in_tpm(operation, step, &mac)
                                            : hmac_on_host(operation, step, &mac));
    return step.last ? bytes_set(out, view_of(mac.data, state->size)) : CKR_OK;
}

static CK_RV verify(struct operation *operation, struct step step, struct view signature)
{
    const struct state *state = operation->state;
    if (signature.size != state->size)
        return CKR_SIGNATURE_LEN_RANGE;
    AUTO(bytes) expected = {0};
    TRY(operation->method->run(operation, step, &expected));
    return view_equal(VIEW(expected), signature) ? CKR_OK : CKR_SIGNATURE_INVALID;
}

static void clear(void *state)
{
    bytes_clear(&((struct state *)state)->sequence);
}

const struct method cmac_method = {
    .state_size = sizeof(struct state),
    .begin = begin,
    .measure = measure,
    .run = run_cmac,
    .verify = verify,
};

const struct method hmac_method = {
    .state_size = sizeof(struct state),
    .begin = begin,
    .measure = measure,
    .run = run_hmac,
    .verify = verify,
    .clear = clear,
};
