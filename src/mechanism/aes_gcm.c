/* AES-GCM. Encryption streams; decryption gathers, to release nothing before the tag is checked. */
#include "crypto/modes.h"
#include "mechanism/parameters.h"
#include "mechanism/secret_key.h"

enum {
    LEAST_TAG_BITS = 32,
    MOST_TAG_BITS = 128,
    MAX_GATHERED_SIZE = 1 << 28,
};

struct state {
    struct bytes iv;
    struct bytes associated;
    size_t tag_size;
    struct gcm *gcm; /* made by the first step, since making it uses the key */
};

/* The text of Cryptoki 2.40 left out ulIvBits, and clients that were written to it still do. */
struct short_parameters {
    CK_BYTE *pIv;
    CK_ULONG ulIvLen;
    CK_BYTE *pAAD;
    CK_ULONG ulAADLen;
    CK_ULONG ulTagBits;
};

static CK_RV read_parameters(const CK_MECHANISM *mechanism, CK_GCM_PARAMS *out)
{
    struct short_parameters given;
    if (mechanism->ulParameterLen != sizeof given)
        return parameters_copy(mechanism, out, sizeof *out);
    TRY(parameters_copy(mechanism, &given, sizeof given));
    *out =
        (CK_GCM_PARAMS){given.pIv, given.ulIvLen, 0, given.pAAD, given.ulAADLen, given.ulTagBits};
    return CKR_OK;
}

static CK_RV begin(struct operation *operation, const CK_MECHANISM *mechanism)
{
    struct state *state = operation->state;
    CK_GCM_PARAMS given;
    struct view iv = NO_BYTES;
    struct view associated = NO_BYTES;
    TRY(read_parameters(mechanism, &given));
    TRY(parameters_view(given.pIv, given.ulIvLen, &iv));
    TRY(parameters_view(given.pAAD, given.ulAADLen, &associated));
    if (iv.size == 0)
        return BAD_PARAMETER("GCM needs an IV");
    if (given.ulTagBits < LEAST_TAG_BITS || given.ulTagBits > MOST_TAG_BITS ||
        given.ulTagBits % 8 != 0)
        return BAD_PARAMETER("a GCM tag has from 32 to 128 bits, in whole bytes");
    state->tag_size = given.ulTagBits / 8;
    TRY(bytes_set(&state->iv, iv));
    return bytes_set(&state->associated, associated);
}

static CK_RV measure(const struct operation *operation, struct step step, struct extent *out)
{
    const struct state *state = operation->state;
    if (operation->purpose == PURPOSE_ENCRYPT) {
        out->size = step.in.size + (step.last ? state->tag_size : 0);
    } else if (step.last) {
        const size_t size = operation_input(operation, step).size;
        if (size < state->tag_size)
            return CKR_ENCRYPTED_DATA_LEN_RANGE;
        out->size = size - state->tag_size;
    }
    return CKR_OK;
}

static CK_RV run(struct operation *operation, struct step step, struct bytes *out)
{
    struct state *state = operation->state;
    if (operation->purpose == PURPOSE_DECRYPT && !step.last)
        return operation_gather(operation, step.in, MAX_GATHERED_SIZE);

    AUTO(aes_loan) loan = {0};
    TRY(aes_borrow(operation, step.access, &loan));
    if (!state->gcm)
        TRY(gcm_new(loan.cipher, VIEW(state->iv), VIEW(state->associated), &state->gcm));
    if (operation->purpose == PURPOSE_ENCRYPT) {
        TRY(gcm_encrypt(state->gcm, loan.cipher, step.in, out));
        return step.last ? gcm_append_tag(state->gcm, state->tag_size, out) : CKR_OK;
    }
    const struct view all = operation_input(operation, step);
    const size_t size = all.size - state->tag_size;
    return gcm_decrypt(state->gcm, loan.cipher, view_of(all.data, size), view_after(all, size),
                       out);
}

static void clear(void *erased)
{
    struct state *state = erased;
    bytes_clear(&state->iv);
    bytes_clear(&state->associated);
    gcm_free(state->gcm);
}

const struct method aes_gcm_method = {
    .state_size = sizeof(struct state),
    .begin = begin,
    .measure = measure,
    .run = run,
    .clear = clear,
};
