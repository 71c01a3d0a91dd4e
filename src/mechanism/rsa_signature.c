/* RSA signatures, with and without hashing and recovery. */
#include "crypto/padding.h"
#include "crypto/verify.h"
#include "mechanism/method.h"
#include "mechanism/parameters.h"
#include "object/key.h"

struct state {
    struct public_key key;
    struct pss pss;
};

static CK_RV read_pss(const struct mechanism *row, const CK_MECHANISM *mechanism,
                      struct state *state)
{
    CK_RSA_PKCS_PSS_PARAMS given;
    TRY(parameters_copy(mechanism, &given, sizeof given));
    TRY(parameters_digest(given.hashAlg, &state->pss.hash));
    TRY(parameters_mask(given.mgf, &state->pss.mask_hash));
    state->pss.salt_size = given.sLen;
    if (row->hash != HASH_NONE && row->hash != state->pss.hash)
        return BAD_PARAMETER("the PSS parameter names another hash than the mechanism");
    if (!pss_fits(&state->key, &state->pss))
        return BAD_PARAMETER("a PSS salt of %lu bytes is too long for this key", given.sLen);
    return CKR_OK;
}

static CK_RV begin(struct operation *operation, const CK_MECHANISM *mechanism)
{
    struct state *state = operation->state;
    TRY(key_public(operation->key, &state->key));
    if (operation->mechanism->scheme == SCHEME_RSA_PSS)
        return read_pss(operation->mechanism, mechanism, state);
    return parameters_none(mechanism);
}

static CK_RV measure(const struct operation *operation, struct step step, struct extent *out)
{
    const struct state *state = operation->state;
    out->size = step.last ? state->key.size : 0;
    out->at_most = step.last && operation->purpose == PURPOSE_VERIFY_RECOVER;
    return CKR_OK;
}

/* What a last step signs or verifies: the digest, or all the input of a mechanism with no hash. */
static CK_RV finish_message(struct operation *operation, struct step step, struct digest *digest,
                            struct view *out)
{
    if (operation->mechanism->hash == HASH_NONE) {
        *out = operation_input(operation, step);
        return CKR_OK;
    }
    TRY(operation_hash(operation, step, digest));
    *out = VIEW(*digest);
    return CKR_OK;
}

static CK_RV pad(const struct operation *operation, struct view message, struct bytes *block)
{
    const struct state *state = operation->state;
    const struct mechanism *mechanism = operation->mechanism;
    if (mechanism->scheme == SCHEME_RSA_RAW)
        return pad_raw(&state->key, message, block);
    if (mechanism->scheme == SCHEME_RSA_PSS)
        return pad_pss(&state->key, &state->pss, message, block);
    if (mechanism->hash == HASH_NONE)
        return pad_signature(&state->key, message, block);
    AUTO(bytes) info = {0};
    TRY(digest_info(mechanism->hash, message, &info));
    return pad_signature(&state->key, VIEW(info), block);
}

static CK_RV open_signature(const struct public_key *key, struct view signature,
                            struct bytes *block)
{
    if (signature.size != key->size)
        return CKR_SIGNATURE_LEN_RANGE;
    if (!rsa_in_range(key, signature))
        return CKR_SIGNATURE_INVALID;
    return rsa_apply_public(key, signature, block);
}

static CK_RV check(const struct operation *operation, struct view message, struct view signature)
{
    const struct state *state = operation->state;
    AUTO(bytes) block = {0};
    TRY(open_signature(&state->key, signature, &block));
    if (operation->mechanism->scheme == SCHEME_RSA_PSS)
        return check_pss(&state->key, &state->pss, message, VIEW(block));
    AUTO(bytes) expected = {0};
    TRY(pad(operation, message, &expected));
    return view_equal(VIEW(block), VIEW(expected)) ? CKR_OK : CKR_SIGNATURE_INVALID;
}

/* If `extra` is a DigestInfo, finds its hash and leaves only the digest. */
static CK_RV split_digest_info(struct tpm_rsa_scheme *scheme)
{
    const struct view message = scheme->extra;
    AUTO(bytes) info = {0};
    for (enum hash hash = HASH_SHA1; hash <= HASH_SHA512 && hash_size(hash) < message.size;
         hash++) {
        const struct view digest = view_after(message, message.size - hash_size(hash));
        TRY(digest_info(hash, digest, &info));
        if (view_equal(VIEW(info), message))
            *scheme = (struct tpm_rsa_scheme){TPM_RSASSA, hash, digest};
    }
    return CKR_OK;
}

/* How the chip would make this signature by itself. The hash is HASH_NONE if it could not. */
static CK_RV describe_scheme(const struct operation *operation, struct view message,
                             struct tpm_rsa_scheme *out)
{
    const struct state *state = operation->state;
    const struct mechanism *mechanism = operation->mechanism;
    *out = mechanism->scheme == SCHEME_RSA_PSS
               ? (struct tpm_rsa_scheme){TPM_RSAPSS, state->pss.hash, message}
               : (struct tpm_rsa_scheme){TPM_RSASSA, mechanism->hash, message};
    return mechanism->type == CKM_RSA_PKCS ? split_digest_info(out) : CKR_OK;
}

static CK_RV check_scheme(const struct tpm_chip *chip, const struct tpm_traits *traits,
                          const struct tpm_rsa_scheme *scheme)
{
    if (scheme->hash == HASH_NONE)
        return FAIL(CKR_DATA_INVALID, "the TPM pads for this key, and signs only a DigestInfo");
    if (!tpm_chip_has_hash(chip, scheme->hash))
        return fail_for_lack_of_hash(CKR_KEY_FUNCTION_NOT_PERMITTED, scheme->hash);
    if (!traits_allow_hash(traits, chip, scheme->hash))
        return FAIL(CKR_KEY_FUNCTION_NOT_PERMITTED,
                    "the TPM pads for this key, and cannot sign with that hash");
    return CKR_OK;
}

/* Where the chip or the key has no raw RSA, the chip pads, and chooses the salt's length. */
static CK_RV sign(struct operation *operation, struct step step, struct bytes *out)
{
    const struct tpm_chip *chip = &step.access->token->chip;
    struct tpm_traits traits = {0};
    TRY(tpm_public_traits(&operation->key->record.blob.public_area, &traits));

    struct digest digest = {0};
    struct view message = NO_BYTES;
    struct tpm_rsa_scheme scheme;
    AUTO(bytes) block = {0};
    TRY(finish_message(operation, step, &digest, &message));
    TRY(pad(operation, message, &block));
    TRY(describe_scheme(operation, message, &scheme));
    if (!tpm_has_raw_rsa(chip, &traits))
        TRY(check_scheme(chip, &traits, &scheme));
    bool raw = false;
    const bool has_scheme = scheme.hash != HASH_NONE;
    AUTO(tpm_key) key = {0};
    CK_RV rv = CKR_OK;
    TRY(key_open(step.access, operation->key, &key));
    do
        rv = tpm_rsa_or_scheme(step.access->tpm, &key, VIEW(block), has_scheme ? &scheme : NULL,
                               &raw, out);
    while (key_renews_proof(step.access, operation->key, &key, &rv));
    /* The token of an older release learns only here that the chip has no raw RSA. */
    if (rv == CKR_MECHANISM_INVALID && has_scheme && !tpm_chip_has_hash(chip, scheme.hash))
        return fail_for_lack_of_hash(rv, scheme.hash);
    TRY(rv);
    rv = raw ? CKR_OK : check(operation, message, VIEW(*out));
    if (rv == CKR_SIGNATURE_INVALID && scheme.padding == TPM_RSAPSS)
        return BAD_PARAMETER("the TPM pads for this key, and chose another PSS salt length or mask "
                             "than was asked for; try a salt as long as the digest");
    return rv;
}

static CK_RV recover(const struct operation *operation, struct view signature, struct bytes *out)
{
    const struct state *state = operation->state;
    AUTO(bytes) block = {0};
    TRY(open_signature(&state->key, signature, &block));
    struct view message = VIEW(block);
    if (operation->mechanism->scheme == SCHEME_RSA_PKCS)
        TRY(unpad_signature(VIEW(block), &message));
    return bytes_set(out, message);
}

static CK_RV run(struct operation *operation, struct step step, struct bytes *out)
{
    const struct state *state = operation->state;
    if (!step.last && operation->mechanism->hash == HASH_NONE)
        return operation_gather(operation, step.in, state->key.size);
    if (!step.last)
        return operation_hash(operation, step, NULL);
    if (operation->purpose == PURPOSE_VERIFY_RECOVER)
        return recover(operation, operation_input(operation, step), out);
    return sign(operation, step, out);
}

static CK_RV verify(struct operation *operation, struct step step, struct view signature)
{
    struct digest digest = {0};
    struct view message = NO_BYTES;
    TRY(finish_message(operation, step, &digest, &message));
    return check(operation, message, signature);
}

const struct method rsa_signature_method = {
    .state_size = sizeof(struct state),
    .begin = begin,
    .measure = measure,
    .run = run,
    .verify = verify,
};
