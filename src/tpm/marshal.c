#include "tpm/marshal.h"

static const TPM2_ALG_ID hashes[] = {
    [HASH_NONE] = TPM2_ALG_NULL,     [HASH_SHA1] = TPM2_ALG_SHA1,
    [HASH_SHA224] = TPM2_ALG_NULL,   [HASH_SHA256] = TPM2_ALG_SHA256,
    [HASH_SHA384] = TPM2_ALG_SHA384, [HASH_SHA512] = TPM2_ALG_SHA512,
};

static const TPM2_ECC_CURVE curves[] = {
    [CURVE_NONE] = TPM2_ECC_NONE,
    [CURVE_P256] = TPM2_ECC_NIST_P256,
    [CURVE_P384] = TPM2_ECC_NIST_P384,
    [CURVE_P521] = TPM2_ECC_NIST_P521,
};

bool pad_number(struct view number, uint8_t *out, size_t size)
{
    /* Zeros are dropped only as needed, so the time taken does not show how many a secret has. */
    while (number.size > size && number.data[0] == 0)
        number = view_after(number, 1);
    if (number.size > size)
        return false;
    memset(out, 0, size - number.size);
    view_copy(out + size - number.size, number);
    return true;
}

enum hash hash_from_tpm(TPM2_ALG_ID algorithm)
{
    for (size_t i = 0; i < LENGTH(hashes); i++)
        if (hashes[i] == algorithm)
            return (enum hash)i;
    return HASH_NONE;
}

TPM2_ALG_ID hash_to_tpm(enum hash hash)
{
    return hashes[hash];
}

enum curve curve_from_tpm(TPM2_ECC_CURVE curve)
{
    for (size_t i = 0; i < LENGTH(curves); i++)
        if (curves[i] == curve)
            return (enum curve)i;
    return CURVE_NONE;
}

TPM2_ECC_CURVE curve_to_tpm(enum curve curve)
{
    return curves[curve];
}

void point_to_tpm(const struct public_key *key, TPMS_ECC_POINT *out)
{
    const size_t size = curve_size(key->curve);
    TPM2B_SET(out->x, view_of(key->data + 1, size));
    TPM2B_SET(out->y, view_of(key->data + 1 + size, size));
}

static bool has_size_prefix(struct view area)
{
    return area.size > 2 && read_big_endian(view_of(area.data, 2)) == area.size - 2;
}

CK_RV public_area_read(const struct tpm_public *area, TPM2B_PUBLIC *out)
{
    size_t used = 0;
    *out = (TPM2B_PUBLIC){0};
    if (!has_size_prefix(VIEW(*area)) ||
        Tss2_MU_TPM2B_PUBLIC_Unmarshal(area->data, area->size, &used, out) != TSS2_RC_SUCCESS ||
        used != area->size)
        return FAIL(CKR_STORE_DAMAGED, "a key's public area is damaged; restore a backup");
    return CKR_OK;
}

CK_RV public_area_write(const TPM2B_PUBLIC *area, struct tpm_public *out)
{
    *out = (struct tpm_public){0};
    if (Tss2_MU_TPM2B_PUBLIC_Marshal(area, out->data, sizeof out->data, &out->size) !=
        TSS2_RC_SUCCESS)
        return FAIL(CKR_DEVICE_ERROR, "the TPM gave a public area that cannot be kept");
    return CKR_OK;
}

CK_RV private_area_read(const struct tpm_private *area, TPM2B_PRIVATE *out)
{
    if (!has_size_prefix(VIEW(*area)) || area->size - 2 > sizeof out->buffer)
        return FAIL(CKR_STORE_DAMAGED, "a key's private area is damaged; restore a backup");
    TPM2B_SET(*out, view_after(VIEW(*area), 2));
    return CKR_OK;
}

CK_RV private_area_write(const TPM2B_PRIVATE *area, struct tpm_private *out)
{
    *out = (struct tpm_private){0};
    if (Tss2_MU_TPM2B_PRIVATE_Marshal(area, out->data, sizeof out->data, &out->size) !=
        TSS2_RC_SUCCESS)
        return FAIL(CKR_DEVICE_ERROR, "the TPM gave a private area that cannot be kept");
    return CKR_OK;
}

CK_RV name_of(TPM2_ALG_ID algorithm, struct view marshalled, struct tpm_name *out)
{
    const enum hash hash = hash_from_tpm(algorithm);
    if (hash == HASH_NONE)
        return FAIL(CKR_STORE_DAMAGED, "a TPM object is named by an unknown hash, 0x%x", algorithm);
    struct digest digest;
    TRY(hash_parts(hash, PARTS(marshalled), &digest));
    write_big_endian(out->data, 2, algorithm);
    view_copy(out->data + 2, VIEW(digest));
    out->size = 2 + digest.size;
    return CKR_OK;
}
