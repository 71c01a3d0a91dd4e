#include "import/adopt.h"

#include "cli/verb.h"
#include "crypto/padding.h"
#include "crypto/random.h"
#include "crypto/verify.h"
#include "object/make.h"
#include "tpm/interchange/external_object.h"

/* What a key is tried on. `digest` is random, and of the one hash that the key may be tied to. */
struct trial {
    struct tpm *tpm;
    const struct tpm_key *key;
    struct tpm_traits traits;
    enum hash hash;
    struct digest digest;
};

static CK_RV wrong_answer(void)
{
    return FAIL(CKR_BAD_INPUT, "what the key computes does not match its public half");
}

static CK_RV try_ec(const struct trial *trial, const struct public_key *public_half)
{
    AUTO(bytes) answer = {0};
    if (trial->traits.signs) {
        TRY(tpm_ecdsa(trial->tpm, trial->key, VIEW(trial->digest), &answer));
        const CK_RV rv = ecdsa_verify(public_half, VIEW(trial->digest), VIEW(answer));
        return rv == CKR_SIGNATURE_INVALID ? wrong_answer() : rv;
    }
    struct public_key peer;
    AUTO(bytes) expected = {0};
    TRY(ecdh_ephemeral(public_half, &peer, &expected));
    TRY(tpm_ecdh(trial->tpm, trial->key, &peer, &answer));
    return view_equal(VIEW(answer), VIEW(expected)) ? CKR_OK : wrong_answer();
}

/* A chip's salt is as long as the digest, or as long as fits. */
static CK_RV try_pss(const struct trial *trial, const struct public_key *public_half)
{
    AUTO(bytes) signature = {0};
    AUTO(bytes) block = {0};
    TRY(tpm_rsa_sign(trial->tpm, trial->key, true, trial->hash, VIEW(trial->digest), &signature));
    TRY(rsa_apply_public(public_half, VIEW(signature), &block));
    const size_t salts[] = {trial->digest.size, public_half->size - trial->digest.size - 2};
    for (size_t i = 0; i < LENGTH(salts); i++) {
        const struct pss pss = {trial->hash, trial->hash, salts[i]};
        if (pss_fits(public_half, &pss) &&
            check_pss(public_half, &pss, VIEW(trial->digest), VIEW(block)) == CKR_OK)
            return CKR_OK;
    }
    return wrong_answer();
}

/* Both the bare operation and a PKCS #1 v1.5 signature come back with the digest at their end. */
static CK_RV try_rsa_signature(const struct trial *trial, const struct public_key *public_half)
{
    const struct tpm_rsa_scheme scheme = {TPM_RSASSA, trial->hash, VIEW(trial->digest)};
    const size_t padding = public_half->size - trial->digest.size;
    AUTO(bytes) block = {0};
    AUTO(bytes) answer = {0};
    bool raw = false;
    TRY(pad_raw(public_half, VIEW(trial->digest), &block));
    TRY(tpm_rsa_or_scheme(trial->tpm, trial->key, VIEW(block), &scheme, &raw, &answer));
    TRY(rsa_apply_public(public_half, VIEW(answer), &block));
    return view_equal(view_after(VIEW(block), padding), VIEW(trial->digest)) ? CKR_OK
                                                                             : wrong_answer();
}

static CK_RV try_rsa_decryption(const struct trial *trial, const struct public_key *public_half)
{
    const struct tpm_rsa_scheme scheme = {.padding = TPM_OAEP, .hash = trial->hash};
    AUTO(bytes) block = {0};
    AUTO(bytes) ciphertext = {0};
    AUTO(bytes) answer = {0};
    bool raw = false;
    TRY(pad_oaep(public_half, &(struct oaep){trial->hash, trial->hash, NO_BYTES},
                 VIEW(trial->digest), &block));
    TRY(rsa_apply_public(public_half, VIEW(block), &ciphertext));
    TRY(tpm_rsa_or_scheme(trial->tpm, trial->key, VIEW(ciphertext), &scheme, &raw, &answer));
    return view_equal(VIEW(answer), raw ? VIEW(block) : VIEW(trial->digest)) ? CKR_OK
                                                                             : wrong_answer();
}

static CK_RV try_aes(const struct trial *trial)
{
    const struct view plain = view_of(trial->digest.data, AES_BLOCK);
    uint8_t block[AES_BLOCK];
    TRY(tpm_aes(trial->tpm, trial->key, trial->traits.signs ? ENCRYPT : DECRYPT, NULL, plain,
                block));
    if (!trial->traits.signs || !trial->traits.decrypts)
        return CKR_OK;
    TRY(tpm_aes(trial->tpm, trial->key, DECRYPT, NULL, ARRAY_VIEW(block), block));
    return view_equal(ARRAY_VIEW(block), plain)
               ? CKR_OK
               : FAIL(CKR_BAD_INPUT, "the key does not decrypt what it encrypts");
}

static CK_RV prove(struct tpm *tpm, const struct tpm_key *key, const struct tpm_traits *traits)
{
    struct trial trial = {.tpm = tpm, .key = key, .traits = *traits};
    trial.hash = traits->tied_hash == HASH_NONE ? HASH_SHA256 : traits->tied_hash;
    trial.digest.size = hash_size(trial.hash);
    TRY(random_fill(trial.digest.data, trial.digest.size));
    if (traits->type == TPM_TYPE_AES)
        return try_aes(&trial);
    if (traits->type == TPM_TYPE_HMAC) {
        struct digest mac;
        return tpm_hmac_finish(tpm, key, trial.hash, NO_BYTES, VIEW(trial.digest), &mac);
    }
    struct public_key public_half;
    struct tpm_access access;
    TRY(tpm_public_key(&key->blob->public_area, &public_half));
    TRY(tpm_public_access(&key->blob->public_area, &access));
    if (access.pss_only)
        return try_pss(&trial, &public_half);
    if (traits->type == TPM_TYPE_EC)
        return try_ec(&trial, &public_half);
    return (traits->signs ? try_rsa_signature : try_rsa_decryption)(&trial, &public_half);
}

static CK_RV check_usable(const struct tpm_traits *traits)
{
    if (traits->type == TPM_TYPE_SEALED || (!traits->signs && !traits->decrypts))
        return FAIL(CKR_BAD_INPUT, "the TPM object is not a key that signs or decrypts");
    if (traits->restricted)
        return FAIL(CKR_BAD_INPUT, "the key is restricted to the TPM's own data");
    if (traits->wants_proof)
        return FAIL(CKR_BAD_INPUT, "the key has a TPM policy, which is not supported");
    return CKR_OK;
}

/* With its old auth value, which may be weak or empty, a copy of the store would be the key. */
static CK_RV renew_auth(struct tpm *tpm, struct tpm_key *key, struct tpm_blob *renewed)
{
    struct tpm_access access;
    TRY(tpm_public_access(&key->blob->public_area, &access));
    if (!access.auth_can_change && key->auth.size == 0)
        return FAIL(CKR_BAD_INPUT, "the key has no password and cannot be given one, so the PIN "
                                   "would not protect it");
    if (!access.auth_can_change)
        return CKR_OK;
    AUTO(tpm_auth) auth = {.size = SECRET_SIZE};
    if (auth.size > access.max_auth_size)
        auth.size = access.max_auth_size;
    TRY(random_fill(auth.data, auth.size));
    TRY(tpm_change_auth(tpm, key, &auth, renewed));
    key->blob = renewed;
    key->auth = auth;
    return CKR_OK;
}

CK_RV key_adopt(const struct token_access *access, const struct attributes *template,
                const struct tpm_key *foreign, struct object **out)
{
    struct tpm_traits traits;
    TRY(tpm_public_traits(&foreign->blob->public_area, &traits));
    TRY(check_usable(&traits));

    AUTO(tpm_key) key = *foreign;
    if (key.parent && tpm_parent_equal(key.parent, &access->token->parent))
        key.parent = NULL;
    struct tpm_blob renewed;
    TRY(renew_auth(access->tpm, &key, &renewed));
    TRY(prove(access->tpm, &key, &traits));
    return object_adopt(access, template, &key, out);
}
