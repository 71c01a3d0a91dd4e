/* AES key wrap, with and without padding. */
#include "crypto/modes.h"
#include "mechanism/parameters.h"
#include "mechanism/secret_key.h"

enum {
    MAX_PLAIN_SIZE = 1 << 20,
    MAX_WRAPPED_SIZE = MAX_PLAIN_SIZE + SEMIBLOCK,
};

struct state {
    struct key_wrap mode;
    uint8_t iv[SEMIBLOCK];
};

static CK_RV begin(struct operation *operation, const CK_MECHANISM *mechanism)
{
    struct state *state = operation->state;
    state->mode.padded = operation->mechanism->scheme == SCHEME_KWP;
    if (mechanism->ulParameterLen == 0)
        return CKR_OK;
    state->mode.iv = state->iv;
    return parameters_copy(mechanism, state->iv, state->mode.padded ? KWP_IV_SIZE : SEMIBLOCK);
}

static bool can_wrap(struct key_wrap mode, size_t size)
{
    return size <= MAX_PLAIN_SIZE &&
           (mode.padded ? size > 0 : size >= AES_BLOCK && size % SEMIBLOCK == 0);
}

static CK_RV measure(const struct operation *operation, struct step step, struct extent *out)
{
    const struct state *state = operation->state;
    if (!step.last)
        return CKR_OK;
    const size_t size = operation_input(operation, step).size;
    if (operation->purpose == PURPOSE_ENCRYPT) {
        out->size = (size + SEMIBLOCK - 1) / SEMIBLOCK * SEMIBLOCK + SEMIBLOCK;
        return can_wrap(state->mode, size) ? CKR_OK : CKR_DATA_LEN_RANGE;
    }
    if (size == 0 || size % SEMIBLOCK != 0 || !can_wrap(state->mode, size - SEMIBLOCK))
        return CKR_ENCRYPTED_DATA_LEN_RANGE;
    *out = (struct extent){.size = size - SEMIBLOCK, .at_most = state->mode.padded};
    return CKR_OK;
}

static CK_RV run(struct operation *operation, struct step step, struct bytes *out)
{
    const struct state *state = operation->state;
    if (!step.last)
        return operation_gather(operation, step.in, MAX_WRAPPED_SIZE);
    AUTO(aes_loan) loan = {0};
    TRY(aes_borrow(operation, step.access, &loan));
    return key_wrap_run(state->mode, loan.cipher, operation_direction(operation),
                        operation_input(operation, step), out);
}

const struct method aes_wrap_method = {
    .state_size = sizeof(struct state),
    .begin = begin,
    .measure = measure,
    .run = run,
};
