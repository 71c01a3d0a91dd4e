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

static CK_RV check_signature(const struct tpm_public *signer, struct view certified,
                             struct view marshalled)
{
    struct public_key unchecked;
    struct public_key attester;
    TRY(tpm_public_key(signer, &unchecked));
    if (public_key_from_point(unchecked.curve, VIEW(unchecked), &attester) != CKR_OK)
        return REJECT("the attestation key is not a point on its curve");

    const size_t size = curve_size(attester.curve);
    uint8_t halves[2 * MAX_CURVE_SIZE];
    TPMT_SIGNATURE signature = {0};
    const TPMS_SIGNATURE_ECC *ecdsa = &signature.signature.ecdsa;
    size_t used = 0;
    if (marshalled.size == 0 ||
        Tss2_MU_TPMT_SIGNATURE_Unmarshal(marshalled.data, marshalled.size, &used, &signature) !=
            TSS2_RC_SUCCESS ||
        used != marshalled.size || signature.sigAlg != TPM2_ALG_ECDSA ||
        ecdsa->hash != TPM2_ALG_SHA256 ||
        !pad_number(TPM2B_VIEW(ecdsa->signatureR), halves, size) ||
        !pad_number(TPM2B_VIEW(ecdsa->signatureS), halves + size, size))
        return REJECT("the statement's signature is not one by ECDSA with SHA-256");

    struct digest digest;
    TRY(hash_parts(HASH_SHA256, PARTS(certified), &digest));
    const CK_RV rv = ecdsa_verify(&attester, VIEW(digest), view_of(halves, 2 * size));
    return rv == CKR_SIGNATURE_INVALID ? REJECT("the attestation key did not sign the statement")
                                       : rv;
}

static struct view name_view(const TPM2B_NAME *name)
{
    return view_of(name->name, name->size);
}

/* A restricted key signs outside data too, but none that starts with this magic number. */
static bool read_attest(struct view certified, TPM2_ST type, TPMS_ATTEST *out)
{
    size_t used = 0;
    return certified.size > 0 &&
           Tss2_MU_TPMS_ATTEST_Unmarshal(certified.data, certified.size, &used, out) ==
               TSS2_RC_SUCCESS &&
           used == certified.size && out->magic == TPM2_GENERATED_VALUE && out->type == type;
}

static CK_RV check_subject(const struct tpm_statement *statement, TPMS_CERTIFY_INFO *out)
{
    TPMS_ATTEST attest = {0};
    struct tpm_name name;
    if (!read_attest(VIEW(statement->certified), TPM2_ST_ATTEST_CERTIFY, &attest))
        return REJECT("the statement is not one that TPM2_Certify made");
    *out = attest.attested.certify;
    TRY(tpm_public_name(&statement->key, &name));
    if (!view_equal(VIEW(name), name_view(&out->name)))
        return REJECT("the statement is about another key");
    return CKR_OK;
}

static CK_RV check_key(const struct tpm_public *key, bool has_escrow)
{
    TPM2B_PUBLIC area;
    struct tpm_traits traits;
    TRY(public_area_read(key, &area));
    TRY(tpm_public_traits(key, &traits));
    if (!has_strong_name(&area.publicArea))
        return REJECT("the key's Name is made with SHA-1, which proves too little");
    if (has_escrow ? !tpm_born_under_escrow(key) : !traits.born_inside)
        return REJECT("the key was imported into the TPM, or can leave it");
    return CKR_OK;
}

/* Anyone can import a storage key that looks the same, and then forge keys under it. */
static CK_RV check_creation(const struct tpm_statement *statement, TPMS_CREATION_DATA *out)
{
    const struct tpm_escrow_statement *escrow = &statement->escrow;
    TPMS_ATTEST attest = {0};
    struct tpm_name name;
    struct digest hash;
    TRY(check_signature(&statement->attester, VIEW(escrow->certified), VIEW(escrow->signature)));
    TRY(tpm_public_name(&escrow->parent, &name));
    TRY(hash_parts(HASH_SHA256, PARTS(VIEW(escrow->creation)), &hash));
    if (!read_attest(VIEW(escrow->certified), TPM2_ST_ATTEST_CREATION, &attest) ||
        !view_equal(name_view(&attest.attested.creation.objectName), VIEW(name)) ||
        !view_equal(TPM2B_VIEW(attest.attested.creation.creationHash), VIEW(hash)) ||
        escrow->creation.size == 0 ||
        Tss2_MU_TPMS_CREATION_DATA_Unmarshal(escrow->creation.data, escrow->creation.size, NULL,
                                             out) != TSS2_RC_SUCCESS)
        return REJECT("the TPM does not say that it made the key's storage key");
    return CKR_OK;
}

/* Whoever knows a storage key can read all that is made under it. */
static CK_RV check_root(const struct tpm_public *root, const TPMS_CREATION_DATA *creation)
{
    TPM2B_PUBLIC area;
    struct tpm_name name;
    TRY(public_area_read(root, &area));
    TRY(tpm_public_name(root, &name));
    if (!view_equal(VIEW(name), name_view(&creation->parentName)) ||
        !has_strong_name(&area.publicArea) ||
        !(area.publicArea.objectAttributes & TPMA_OBJECT_FIXEDTPM))
        return REJECT("the key's storage key was made under one that may be known outside the TPM");
    return CKR_OK;
}

/* An object's Qualified Name is the hash of its parent's and of its own Name. */
static CK_RV qualified_name(struct view above, const struct tpm_public *object,
                            struct tpm_name *out)
{
    TPM2B_PUBLIC area;
    struct tpm_name name;
    AUTO(bytes) joined = {0};
    TRY(public_area_read(object, &area));
    TRY(tpm_public_name(object, &name));
    TRY(bytes_set(&joined, above));
    TRY(bytes_append(&joined, VIEW(name)));
    return name_of(area.publicArea.nameAlg, VIEW(joined), out);
}

static CK_RV check_escrow(const struct tpm_statement *statement, const TPMS_CERTIFY_INFO *subject)
{
    const struct tpm_escrow_statement *escrow = &statement->escrow;
    TPMS_CREATION_DATA creation = {0};
    struct tpm_name of_parent;
    struct tpm_name of_key;
    const CK_RV rv = tpm_escrow_check(&escrow->key, &escrow->parent);
    TRY(rv == CKR_STORE_DAMAGED ? REJECT("the key's storage key is not tied to its escrow key")
                                : rv);
    TRY(check_creation(statement, &creation));
    TRY(check_root(&escrow->root, &creation));
    TRY(qualified_name(name_view(&creation.parentQualifiedName), &escrow->parent, &of_parent));
    TRY(qualified_name(VIEW(of_parent), &statement->key, &of_key));
    if (!view_equal(VIEW(of_key), name_view(&subject->qualifiedName)))
        return REJECT("the key is not under the storage key that the request shows");
    return CKR_OK;
}

CK_RV tpm_statement_check(const struct tpm_statement *statement)
{
    const bool has_escrow = statement->escrow.key.size > 0;
    TPMS_CERTIFY_INFO subject;
    TRY(check_attester(&statement->attester));
    TRY(check_signature(&statement->attester, VIEW(statement->certified),
                        VIEW(statement->signature)));
    TRY(check_subject(statement, &subject));
    TRY(check_key(&statement->key, has_escrow));
    return has_escrow ? check_escrow(statement, &subject) : CKR_OK;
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
