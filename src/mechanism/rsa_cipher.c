/* RSA encryption on the host, and decryption in the TPM. */
#include "crypto/padding.h"
#include "crypto/verify.h"
#include "mechanism/method.h"
#include "mechanism/parameters.h"
#include "object/key.h"

struct state {
    struct public_key key;
    struct oaep oaep;
    struct bytes label;
};

static CK_RV read_oaep(const CK_MECHANISM *mechanism, struct state *state)
{
    CK_RSA_PKCS_OAEP_PARAMS given;
    struct view label = NO_BYTES;
    TRY(parameters_copy(mechanism, &given, sizeof given));
    TRY(parameters_digest(given.hashAlg, &state->oaep.hash));
    TRY(parameters_mask(given.mgf, &state->oaep.mask_hash));
    TRY(parameters_view(given.pSourceData, given.ulSourceDataLen, &label));
    /* Clients that have no label often leave the source zero. */
    if (given.source != CKZ_DATA_SPECIFIED && (given.source != 0 || label.size > 0))
        return BAD_PARAMETER("the source of an OAEP label must be CKZ_DATA_SPECIFIED");
    if (state->key.size < oaep_overhead(&state->oaep))
        return BAD_PARAMETER("the OAEP hash is too long for this key");
    TRY(bytes_set(&state->label, label));
    state->oaep.label = VIEW(state->label);
    return CKR_OK;
}

static CK_RV begin(struct operation *operation, const CK_MECHANISM *mechanism)
{
    struct state *state = operation->state;
    TRY(key_public(operation->key, &state->key));
    if (operation->mechanism->scheme == SCHEME_RSA_OAEP)
        return read_oaep(mechanism, state);
    return parameters_none(mechanism);
}

static size_t longest_message(const struct operation *operation)
{
    const struct state *state = operation->state;
    switch (operation->mechanism->scheme) {
    case SCHEME_RSA_PKCS:
        return state->key.size - PKCS1_OVERHEAD;
    case SCHEME_RSA_OAEP:
        return state->key.size - oaep_overhead(&state->oaep);
    default:
        return state->key.size;
    }
}

static CK_RV measure(const struct operation *operation, struct step step, struct extent *out)
{
    const struct state *state = operation->state;
    if (!step.last)
        return CKR_OK;
    if (operation->purpose == PURPOSE_DECRYPT) {
        out->size = longest_message(operation);
        out->at_most = operation->mechanism->scheme != SCHEME_RSA_RAW;
        return CKR_OK;
    }
    out->size = state->key.size;
    return operation_input(operation, step).size > longest_message(operation) ? CKR_DATA_LEN_RANGE
                                                                              : CKR_OK;
}

static CK_RV encrypt_block(const struct operation *operation, struct view message,
                           struct bytes *out)
{
    const struct state *state = operation->state;
    AUTO(bytes) block = LOCKED_BYTES;
    if (operation->mechanism->scheme == SCHEME_RSA_PKCS)
        TRY(pad_encryption(&state->key, message, &block));
    else if (operation->mechanism->scheme == SCHEME_RSA_OAEP)
        TRY(pad_oaep(&state->key, &state->oaep, message, &block));
    else
        TRY(pad_raw(&state->key, message, &block));
    return rsa_apply_public(&state->key, VIEW(block), out);
}

/* How the chip would remove the padding by itself; false if it could not. */
static bool describe_scheme(const struct operation *operation, const struct tpm_chip *chip,
                            struct tpm_rsa_scheme *out)
{
    const struct oaep *oaep = &((const struct state *)operation->state)->oaep;
    if (operation->mechanism->scheme != SCHEME_RSA_OAEP) {
        *out = (struct tpm_rsa_scheme){.padding = TPM_RSAES};
        return operation->mechanism->scheme == SCHEME_RSA_PKCS;
    }
    *out = (struct tpm_rsa_scheme){TPM_OAEP, oaep->hash, oaep->label};
    return oaep->mask_hash == oaep->hash && tpm_chip_has_hash(chip, oaep->hash) &&
           (oaep->label.size == 0 || oaep->label.data[oaep->label.size - 1] == '\0');
}

static CK_RV decrypt_block(const struct operation *operation, const struct token_access *access,
                           struct view ciphertext, struct bytes *out)
{
    const struct state *state = operation->state;
    if (ciphertext.size != state->key.size)
        return CKR_ENCRYPTED_DATA_LEN_RANGE;
    if (!rsa_in_range(&state->key, ciphertext))
        return CKR_ENCRYPTED_DATA_INVALID;

    struct tpm_traits traits;
    struct tpm_rsa_scheme scheme;
    TRY(tpm_public_traits(&operation->key->record.blob.public_area, &traits));
    const bool has_scheme = describe_scheme(operation, &access->token->chip, &scheme);
    if (!has_scheme && !tpm_has_raw_rsa(&access->token->chip, &traits))
        return BAD_PARAMETER("the TPM unpads for this key, and needs a hash that it has, the same "
                             "hash for the mask, and a label that is empty or ends in a zero byte");

    AUTO(tpm_key) key = {0};
    AUTO(bytes) block = LOCKED_BYTES;
    bool raw = false;
    CK_RV rv = CKR_OK;
    TRY(key_open(access, operation->key, &key));
    do
        rv = tpm_rsa_or_scheme(access->tpm, &key, ciphertext, has_scheme ? &scheme : NULL, &raw,
                               &block);
    while (key_renews_proof(access, operation->key, &key, &rv));
    TRY(rv);

    struct view message = VIEW(block);
    if (raw && operation->mechanism->scheme == SCHEME_RSA_PKCS)
        TRY(unpad_encryption(VIEW(block), &message));
    else if (raw && operation->mechanism->scheme == SCHEME_RSA_OAEP)
        TRY(unpad_oaep(&state->oaep, &block, &message));
    return bytes_set(out, message);
}

static CK_RV run(struct operation *operation, struct step step, struct bytes *out)
{
    const struct state *state = operation->state;
    if (!step.last)
        return operation_gather(operation, step.in, state->key.size);
    if (operation->purpose == PURPOSE_DECRYPT)
        return decrypt_block(operation, step.access, operation_input(operation, step), out);
    return encrypt_block(operation, operation_input(operation, step), out);
}

static void clear(void *state)
{
    bytes_clear(&((struct state *)state)->label);
}

const struct method rsa_cipher_method = {
    .state_size = sizeof(struct state),
    .begin = begin,
    .measure = measure,
    .run = run,
    .clear = clear,
};
