/* The verifier's part of an attestation. Everything that it is given may be forged. */
#include "tpm/attestation/attestation.h"

#include "crypto/verify.h"
#include "tpm/attestation/endorsement_key.h"
#include "tpm/policy.h"

#define REJECT(reason) FAIL(CKR_SIGNATURE_INVALID, reason)

/* A SHA-1 Name could be shared with another public area. */
static bool has_strong_name(const TPMT_PUBLIC *area)
{
    return hash_size(hash_from_tpm(area->nameAlg)) >= TPM2_SHA256_DIGEST_SIZE;
}

static CK_RV check_attester(const struct tpm_public *attester)
{
    TPM2B_PUBLIC area;
    struct tpm_traits traits;
    TRY(public_area_read(attester, &area));
    TRY(tpm_public_traits(attester, &traits));
    if (!traits.restricted || !traits.signs || traits.decrypts)
        return REJECT("the attestation key is not a restricted signing key, so it could sign a "
                      "statement that its TPM did not make");
    if (!traits.born_inside)
        return REJECT("the attestation key may be known outside its TPM");
    if (traits.type != TPM_TYPE_EC || !has_strong_name(&area.publicArea))
        return REJECT("the attestation key is not an ECDSA key with a SHA-2 Name");
    return CKR_OK;
}

static CK_RV check_signature(const struct tpm_statement *statement)
{
    struct public_key unchecked;
    struct public_key attester;
    TRY(tpm_public_key(&statement->attester, &unchecked));
    if (public_key_from_point(unchecked.curve, VIEW(unchecked), &attester) != CKR_OK)
        return REJECT("the attestation key is not a point on its curve");

    const size_t size = curve_size(attester.curve);
    uint8_t halves[2 * MAX_CURVE_SIZE];
    TPMT_SIGNATURE signature = {0};
    const TPMS_SIGNATURE_ECC *ecdsa = &signature.signature.ecdsa;
    size_t used = 0;
    if (statement->signature.size == 0 ||
        Tss2_MU_TPMT_SIGNATURE_Unmarshal(statement->signature.data, statement->signature.size,
                                         &used, &signature) != TSS2_RC_SUCCESS ||
        used != statement->signature.size || signature.sigAlg != TPM2_ALG_ECDSA ||
        ecdsa->hash != TPM2_ALG_SHA256 ||
        !pad_number(TPM2B_VIEW(ecdsa->signatureR), halves, size) ||
        !pad_number(TPM2B_VIEW(ecdsa->signatureS), halves + size, size))
        return REJECT("the statement's signature is not one by ECDSA with SHA-256");

    struct digest digest;
    TRY(hash_parts(HASH_SHA256, PARTS(VIEW(statement->certified)), &digest));
    const CK_RV rv = ecdsa_verify(&attester, VIEW(digest), view_of(halves, 2 * size));
    return rv == CKR_SIGNATURE_INVALID ? REJECT("the attestation key did not sign the statement")
                                       : rv;
}

static CK_RV check_subject(const struct tpm_statement *statement)
{
    /* A restricted key signs outside data too, but none that starts with this magic number. */
    TPMS_ATTEST attest = {0};
    size_t used = 0;
    if (statement->certified.size == 0 ||
        Tss2_MU_TPMS_ATTEST_Unmarshal(statement->certified.data, statement->certified.size, &used,
                                      &attest) != TSS2_RC_SUCCESS ||
        used != statement->certified.size || attest.magic != TPM2_GENERATED_VALUE ||
        attest.type != TPM2_ST_ATTEST_CERTIFY)
        return REJECT("the statement is not one that TPM2_Certify made");
    struct tpm_name name;
    const TPM2B_NAME *certified = &attest.attested.certify.name;
    TRY(tpm_public_name(&statement->key, &name));
    if (!view_equal(VIEW(name), view_of(certified->name, certified->size)))
        return REJECT("the statement is about another key");
    return CKR_OK;
}

static CK_RV check_key(const struct tpm_public *key)
{
    TPM2B_PUBLIC area;
    struct tpm_traits traits;
    TRY(public_area_read(key, &area));
    TRY(tpm_public_traits(key, &traits));
    if (!has_strong_name(&area.publicArea))
        return REJECT("the key's Name is made with SHA-1, which proves too little");
    if (!traits.born_inside)
        return REJECT("the key was imported into the TPM, or can leave it");
    return CKR_OK;
}

CK_RV tpm_statement_check(const struct tpm_statement *statement)
{
    TRY(check_attester(&statement->attester));
    TRY(check_signature(statement));
    TRY(check_subject(statement));
    return check_key(&statement->key);
}

CK_RV tpm_pin_rule(const struct tpm_public *key, const struct tpm_guard *guard, struct view window,
                   enum tpm_pin_rule *out)
{
    TPM2B_PUBLIC area;
    TRY(public_area_read(key, &area));
    const bool auth_suffices = area.publicArea.objectAttributes & TPMA_OBJECT_USERWITHAUTH;
    *out = auth_suffices ? TPM_PIN_NOT_NEEDED : TPM_PIN_UNPROVEN;
    if (auth_suffices || (guard->kind != GUARD_INDEX && guard->kind != GUARD_OBJECT))
        return CKR_OK;

    /* The Name is worked out here, so it can only be that of a real guard, never a hierarchy's. */
    struct tpm_name name;
    TPM2B_DIGEST policy = EMPTY_POLICY;
    TRY(tpm_guard_name(guard, &name));
    TRY(digest_named_step(TPM2_CC_PolicySecret, &name, window, &policy));
    TRY(digest_auth_value(&policy));
    if (view_equal(TPM2B_VIEW(policy), TPM2B_VIEW(area.publicArea.authPolicy)))
        *out = window.size > 0 ? TPM_PIN_WINDOW : TPM_PIN_EACH_USE;
    return CKR_OK;
}

static CK_RV append_sized(struct bytes *out, struct view content)
{
    uint8_t size[2];
    write_big_endian(size, sizeof size, content.size);
    TRY(bytes_append(out, ARRAY_VIEW(size)));
    return bytes_append(out, content);
}

/* The key stays the certificate's, so a lie here only makes a challenge that nobody can open. */
static CK_RV adopt_algorithms(const struct tpm_public *unusual, TPMT_PUBLIC *area)
{
    TPM2B_PUBLIC claimed;
    if (unusual->size == 0)
        return CKR_OK;
    TRY(public_area_read(unusual, &claimed));
    const TPMT_SYM_DEF_OBJECT *cipher = &claimed.publicArea.parameters.asymDetail.symmetric;
    if (claimed.publicArea.type != area->type || !has_strong_name(&claimed.publicArea) ||
        cipher->algorithm != TPM2_ALG_AES ||
        (cipher->keyBits.aes != 128 && cipher->keyBits.aes != 192 && cipher->keyBits.aes != 256))
        return REJECT("the endorsement key does not use SHA-2 and AES");
    area->nameAlg = claimed.publicArea.nameAlg;
    area->parameters.asymDetail.symmetric.keyBits = cipher->keyBits;
    return CKR_OK;
}

/* "Credential Protection" in part 1 of the TPM 2.0 specification. */
CK_RV tpm_make_credential(const struct public_key *endorsement, const struct tpm_public *unusual,
                          const struct tpm_public *attester, const struct secret *secret,
                          struct tpm_credential *out)
{
    static const uint8_t iv[AES_BLOCK] = {0};
    TPM2B_PUBLIC area;
    struct tpm_public marshalled;
    struct tpm_name name;
    TRY(endorsement_area(endorsement, &area));
    TRY(adopt_algorithms(unusual, &area.publicArea));
    TRY(public_area_write(&area, &marshalled));
    TRY(tpm_public_name(attester, &name));
    const enum hash hash = hash_from_tpm(area.publicArea.nameAlg);
    const size_t key_size = area.publicArea.parameters.asymDetail.symmetric.keyBits.aes / 8U;

    AUTO(digest) seed = {0};
    AUTO(digest) key = {0};
    AUTO(bytes) identity = {0};
    TPM2B_ENCRYPTED_SECRET encrypted;
    struct digest integrity;
    TRY(share_secret(&marshalled, LABEL("IDENTITY"), &seed, &encrypted));
    TRY(append_sized(&identity, ARRAY_VIEW(secret->data)));
    TRY(kdf_a(hash, VIEW(seed), LABEL("STORAGE"), VIEW(name), NO_BYTES, key_size, &key));
    TRY(aes_cfb(VIEW(key), iv, ENCRYPT, identity.data, identity.size));
    TRY(kdf_a(hash, VIEW(seed), LABEL("INTEGRITY"), NO_BYTES, NO_BYTES, hash_size(hash), &key));
    TRY(hmac_parts(hash, VIEW(key), PARTS(VIEW(identity), VIEW(name)), &integrity));

    tpm_credential_clear(out);
    TRY(append_sized(&out->wrapped, VIEW(integrity)));
    TRY(bytes_append(&out->wrapped, VIEW(identity)));
    return bytes_set(&out->seed, view_of(encrypted.secret, encrypted.size));
}
