#include "tpm/public_area.h"

#include "tpm/marshal.h"

enum {
    BORN_INSIDE = TPMA_OBJECT_FIXEDTPM | TPMA_OBJECT_FIXEDPARENT | TPMA_OBJECT_SENSITIVEDATAORIGIN
};

static CK_RV unusable(void)
{
    return FAIL(CKR_STORE_DAMAGED, "a TPM object is damaged, or of a kind that is not supported");
}

static enum hash tied_hash(const TPMT_PUBLIC *area)
{
    const TPMT_ASYM_SCHEME *asymmetric = &area->parameters.asymDetail.scheme;
    const TPMT_KEYEDHASH_SCHEME *keyed = &area->parameters.keyedHashDetail.scheme;
    if (area->type == TPM2_ALG_KEYEDHASH)
        return keyed->scheme == TPM2_ALG_HMAC ? hash_from_tpm(keyed->details.hmac.hashAlg)
                                              : HASH_NONE;
    if (area->type == TPM2_ALG_SYMCIPHER || asymmetric->scheme == TPM2_ALG_NULL ||
        asymmetric->scheme == TPM2_ALG_RSAES)
        return HASH_NONE;
    return hash_from_tpm(asymmetric->details.anySig.hashAlg);
}

CK_RV tpm_public_traits(const struct tpm_public *area, struct tpm_traits *out)
{
    TPM2B_PUBLIC parsed;
    TRY(public_area_read(area, &parsed));
    const TPMT_PUBLIC *object = &parsed.publicArea;
    const TPMA_OBJECT flags = object->objectAttributes;
    struct tpm_traits traits = {
        .born_inside = (flags & BORN_INSIDE) == BORN_INSIDE,
        .wants_proof = !(flags & TPMA_OBJECT_USERWITHAUTH),
        .no_lockout = flags & TPMA_OBJECT_NODA,
        .signs = flags & TPMA_OBJECT_SIGN_ENCRYPT,
        .decrypts = flags & TPMA_OBJECT_DECRYPT,
        .restricted = flags & TPMA_OBJECT_RESTRICTED,
        .tied_hash = tied_hash(object),
    };
    if (object->type == TPM2_ALG_RSA)
        traits.type = TPM_TYPE_RSA;
    else if (object->type == TPM2_ALG_ECC)
        traits.type = TPM_TYPE_EC;
    else if (object->type == TPM2_ALG_KEYEDHASH)
        traits.type = traits.signs ? TPM_TYPE_HMAC : TPM_TYPE_SEALED;
    else if (object->type == TPM2_ALG_SYMCIPHER &&
             object->parameters.symDetail.sym.algorithm == TPM2_ALG_AES)
        traits.type = TPM_TYPE_AES;
    else
        return unusable();
    *out = traits;
    return CKR_OK;
}

static CK_RV rsa_key(const TPMT_PUBLIC *area, struct public_key *out)
{
    const struct view modulus = view_trim_zeros(TPM2B_VIEW(area->unique.rsa));
    const uint32_t exponent = area->parameters.rsaDetail.exponent;
    if (modulus.size < MIN_RSA_BITS / 8 || modulus.size != area->parameters.rsaDetail.keyBits / 8)
        return unusable();
    *out = (struct public_key){
        .type = CKK_RSA,
        .exponent = exponent == 0 ? RSA_DEFAULT_EXPONENT : exponent,
        .size = modulus.size,
    };
    view_copy(out->data, modulus);
    return CKR_OK;
}

static CK_RV ec_key(const TPMT_PUBLIC *area, struct public_key *out)
{
    const enum curve curve = curve_from_tpm(area->parameters.eccDetail.curveID);
    if (curve == CURVE_NONE)
        return unusable();
    const size_t size = curve_size(curve);
    *out = (struct public_key){.type = CKK_EC, .curve = curve, .size = 1 + 2 * size, .data = {4}};
    if (!pad_number(TPM2B_VIEW(area->unique.ecc.x), out->data + 1, size) ||
        !pad_number(TPM2B_VIEW(area->unique.ecc.y), out->data + 1 + size, size))
        return unusable();
    return CKR_OK;
}

CK_RV tpm_public_key(const struct tpm_public *area, struct public_key *out)
{
    TPM2B_PUBLIC parsed;
    TRY(public_area_read(area, &parsed));
    if (parsed.publicArea.type == TPM2_ALG_RSA)
        return rsa_key(&parsed.publicArea, out);
    if (parsed.publicArea.type == TPM2_ALG_ECC)
        return ec_key(&parsed.publicArea, out);
    return unusable();
}

CK_RV tpm_public_name(const struct tpm_public *area, struct tpm_name *out)
{
    TPM2B_PUBLIC parsed;
    TRY(public_area_read(area, &parsed));
    return name_of(parsed.publicArea.nameAlg, view_after(VIEW(*area), 2), out);
}
