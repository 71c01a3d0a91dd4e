#include "mechanism/parameters.h"

enum naming {
    AS_DIGEST,
    AS_MASK,
    AS_KDF,
    NAMINGS,
};

static const CK_ULONG hash_names[][NAMINGS] = {
    [HASH_SHA1] = {CKM_SHA_1, CKG_MGF1_SHA1, CKD_SHA1_KDF},
    [HASH_SHA224] = {CKM_SHA224, CKG_MGF1_SHA224, CKD_SHA224_KDF},
    [HASH_SHA256] = {CKM_SHA256, CKG_MGF1_SHA256, CKD_SHA256_KDF},
    [HASH_SHA384] = {CKM_SHA384, CKG_MGF1_SHA384, CKD_SHA384_KDF},
    [HASH_SHA512] = {CKM_SHA512, CKG_MGF1_SHA512, CKD_SHA512_KDF},
};

enum {
    MAX_PARAMETER_SIZE = 1 << 28
};

CK_RV parameters_none(const CK_MECHANISM *mechanism)
{
    if (mechanism->ulParameterLen != 0)
        return BAD_PARAMETER("mechanism %#lx takes no parameter", mechanism->mechanism);
    return CKR_OK;
}

CK_RV parameters_copy(const CK_MECHANISM *mechanism, void *out, size_t size)
{
    if (!mechanism->pParameter || mechanism->ulParameterLen != size)
        return BAD_PARAMETER("mechanism %#lx takes a parameter of %zu bytes", mechanism->mechanism,
                             size);
    memcpy(out, mechanism->pParameter, size);
    return CKR_OK;
}

CK_RV parameters_view(const void *data, CK_ULONG size, struct view *out)
{
    if ((!data && size > 0) || size > MAX_PARAMETER_SIZE)
        return BAD_PARAMETER("the parameter has a field of %lu bytes that is missing or too long",
                             size);
    *out = view_of(data, size);
    return CKR_OK;
}

static CK_RV find_hash(enum naming naming, CK_ULONG name, enum hash *out)
{
    for (enum hash hash = HASH_SHA1; hash < LENGTH(hash_names); hash++)
        if (hash_names[hash][naming] == name) {
            *out = hash;
            return CKR_OK;
        }
    return BAD_PARAMETER("the parameter has %#lx where it should name SHA-1 or SHA-2", name);
}

CK_RV parameters_digest(CK_MECHANISM_TYPE name, enum hash *out)
{
    return find_hash(AS_DIGEST, name, out);
}

CK_RV parameters_mask(CK_ULONG name, enum hash *out)
{
    return find_hash(AS_MASK, name, out);
}

CK_RV parameters_kdf(CK_ULONG name, enum hash *out)
{
    return find_hash(AS_KDF, name, out);
}
