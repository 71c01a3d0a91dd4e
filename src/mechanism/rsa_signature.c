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

/* Finds the hash of a DigestInfo, and leaves only the digest in `message`. */
static CK_RV split_digest_info(struct view *message, enum hash *out)
{
    AUTO(bytes) info = {0};
    for (enum hash hash = HASH_SHA1; hash <= HASH_SHA512 && hash_size(hash) < message->size;
         hash++) {
        const struct view digest = view_after(*message, message->size - hash_size(hash));
        TRY(digest_info(hash, digest, &info));
        if (view_equal(VIEW(info), *message)) {
            *message = digest;
            *out = hash;
            return CKR_OK;
        }
    }
    return FAIL(CKR_DATA_INVALID, "this key, which another tool made, signs only a DigestInfo");
}

/* For a key that may sign but not decrypt, the chip pads, and chooses the salt's length. */
static CK_RV sign_by_scheme(const struct operation *operation, const struct token_access *access,
                            const struct tpm_key *key, const struct tpm_traits *traits,
                            struct view message, struct bytes *out)
{
    const struct state *state = operation->state;
    const bool pss = operation->mechanism->scheme == SCHEME_RSA_PSS;
    enum hash hash = pss ? state->pss.hash : operation->mechanism->hash;
    struct view digest = message;
    if (hash == HASH_NONE)
        TRY(split_digest_info(&digest, &hash));
    if (!traits_allow_hash(traits, &access->token->chip, hash))
        return FAIL(CKR_KEY_FUNCTION_NOT_PERMITTED,
                    "the TPM cannot sign with that hash and this key, which another tool made");
    TRY(tpm_rsa_sign(access->tpm, key, pss, hash, digest, out));
    const CK_RV rv = check(operation, message, VIEW(*out));
    if (pss && rv == CKR_SIGNATURE_INVALID)
        return BAD_PARAMETER("with this key, which another tool made, the TPM chooses the PSS salt "
                             "and mask, and chose others than were asked for");
    return rv;
}

static CK_RV sign(struct operation *operation, struct step step, struct bytes *out)
{
    TRY(key_check_proof(step.access, operation->key));
    AUTO(tpm_key) key = {0};
    TRY(key_open(step.access, operation->key, &key));
    struct tpm_traits traits = {0};
    TRY(tpm_public_traits(&key.blob->public_area, &traits));

    struct digest digest = {0};
    struct view message = NO_BYTES;
    AUTO(bytes) block = {0};
    TRY(finish_message(operation, step, &digest, &message));
    TRY(pad(operation, message, &block));
    if (!traits_allow_raw_rsa(&traits))
        return sign_by_scheme(operation, step.access, &key, &traits, message, out);
    return tpm_rsa(step.access->tpm, &key, VIEW(block), out);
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
