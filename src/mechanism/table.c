#include "mechanism/table.h"

#include "mechanism/parameters.h"

#define SIGNS (CKF_SIGN | CKF_VERIFY)
#define RECOVERS (CKF_SIGN_RECOVER | CKF_VERIFY_RECOVER)
#define ENCRYPTS (CKF_ENCRYPT | CKF_DECRYPT)
#define WRAPS (ENCRYPTS | CKF_WRAP | CKF_UNWRAP)
#define ENCAPSULATES (CKF_ENCAPSULATE | CKF_DECAPSULATE)

static const struct mechanism table[] = {
    {CKM_RSA_PKCS_KEY_PAIR_GEN, SCHEME_GENERATE, HASH_NONE, CKK_RSA, CKF_GENERATE_KEY_PAIR},
    {CKM_RSA_X_509, SCHEME_RSA_RAW, HASH_NONE, CKK_RSA, SIGNS | RECOVERS | WRAPS},
    {CKM_RSA_PKCS, SCHEME_RSA_PKCS, HASH_NONE, CKK_RSA, SIGNS | RECOVERS | WRAPS | ENCAPSULATES},
    {CKM_SHA1_RSA_PKCS, SCHEME_RSA_PKCS, HASH_SHA1, CKK_RSA, SIGNS},
    {CKM_SHA224_RSA_PKCS, SCHEME_RSA_PKCS, HASH_SHA224, CKK_RSA, SIGNS},
    {CKM_SHA256_RSA_PKCS, SCHEME_RSA_PKCS, HASH_SHA256, CKK_RSA, SIGNS},
    {CKM_SHA384_RSA_PKCS, SCHEME_RSA_PKCS, HASH_SHA384, CKK_RSA, SIGNS},
    {CKM_SHA512_RSA_PKCS, SCHEME_RSA_PKCS, HASH_SHA512, CKK_RSA, SIGNS},
    {CKM_RSA_PKCS_PSS, SCHEME_RSA_PSS, HASH_NONE, CKK_RSA, SIGNS},
    {CKM_SHA1_RSA_PKCS_PSS, SCHEME_RSA_PSS, HASH_SHA1, CKK_RSA, SIGNS},
    {CKM_SHA224_RSA_PKCS_PSS, SCHEME_RSA_PSS, HASH_SHA224, CKK_RSA, SIGNS},
    {CKM_SHA256_RSA_PKCS_PSS, SCHEME_RSA_PSS, HASH_SHA256, CKK_RSA, SIGNS},
    {CKM_SHA384_RSA_PKCS_PSS, SCHEME_RSA_PSS, HASH_SHA384, CKK_RSA, SIGNS},
    {CKM_SHA512_RSA_PKCS_PSS, SCHEME_RSA_PSS, HASH_SHA512, CKK_RSA, SIGNS},
    {CKM_RSA_PKCS_OAEP, SCHEME_RSA_OAEP, HASH_NONE, CKK_RSA, WRAPS | ENCAPSULATES},

    {CKM_EC_KEY_PAIR_GEN, SCHEME_GENERATE, HASH_NONE, CKK_EC, CKF_GENERATE_KEY_PAIR},
    {CKM_ECDSA, SCHEME_ECDSA, HASH_NONE, CKK_EC, SIGNS},
    {CKM_ECDSA_SHA1, SCHEME_ECDSA, HASH_SHA1, CKK_EC, SIGNS},
    {CKM_ECDSA_SHA224, SCHEME_ECDSA, HASH_SHA224, CKK_EC, SIGNS},
    {CKM_ECDSA_SHA256, SCHEME_ECDSA, HASH_SHA256, CKK_EC, SIGNS},
    {CKM_ECDSA_SHA384, SCHEME_ECDSA, HASH_SHA384, CKK_EC, SIGNS},
    {CKM_ECDSA_SHA512, SCHEME_ECDSA, HASH_SHA512, CKK_EC, SIGNS},
    {CKM_ECDH1_DERIVE, SCHEME_ECDH, HASH_NONE, CKK_EC, CKF_DERIVE | ENCAPSULATES},
    /* Every curve here has the cofactor 1. */
    {CKM_ECDH1_COFACTOR_DERIVE, SCHEME_ECDH, HASH_NONE, CKK_EC, CKF_DERIVE | ENCAPSULATES},

    {CKM_AES_KEY_GEN, SCHEME_GENERATE, HASH_NONE, CKK_AES, CKF_GENERATE},
    {CKM_AES_ECB, SCHEME_ECB, HASH_NONE, CKK_AES, WRAPS},
    {CKM_AES_CBC, SCHEME_CBC, HASH_NONE, CKK_AES, WRAPS},
    {CKM_AES_CBC_PAD, SCHEME_CBC_PAD, HASH_NONE, CKK_AES, WRAPS},
    {CKM_AES_CTR, SCHEME_CTR, HASH_NONE, CKK_AES, ENCRYPTS},
    {CKM_AES_GCM, SCHEME_GCM, HASH_NONE, CKK_AES, ENCRYPTS},
    {CKM_AES_KEY_WRAP, SCHEME_KW, HASH_NONE, CKK_AES, WRAPS},
    {CKM_AES_KEY_WRAP_KWP, SCHEME_KWP, HASH_NONE, CKK_AES, WRAPS},
    {CKM_AES_CMAC, SCHEME_CMAC, HASH_NONE, CKK_AES, SIGNS},
    {CKM_AES_CMAC_GENERAL, SCHEME_CMAC_GENERAL, HASH_NONE, CKK_AES, SIGNS},

    /* No TPM has SHA-224, so an HMAC with it would fail for most keys. */
    {CKM_GENERIC_SECRET_KEY_GEN, SCHEME_GENERATE, HASH_NONE, CKK_GENERIC_SECRET, CKF_GENERATE},
    {CKM_SHA_1_KEY_GEN, SCHEME_GENERATE, HASH_NONE, CKK_SHA_1_HMAC, CKF_GENERATE},
    {CKM_SHA_1_HMAC, SCHEME_HMAC, HASH_SHA1, CKK_SHA_1_HMAC, SIGNS},
    {CKM_SHA_1_HMAC_GENERAL, SCHEME_HMAC_GENERAL, HASH_SHA1, CKK_SHA_1_HMAC, SIGNS},
    {CKM_SHA256_KEY_GEN, SCHEME_GENERATE, HASH_NONE, CKK_SHA256_HMAC, CKF_GENERATE},
    {CKM_SHA256_HMAC, SCHEME_HMAC, HASH_SHA256, CKK_SHA256_HMAC, SIGNS},
    {CKM_SHA256_HMAC_GENERAL, SCHEME_HMAC_GENERAL, HASH_SHA256, CKK_SHA256_HMAC, SIGNS},
    {CKM_SHA384_KEY_GEN, SCHEME_GENERATE, HASH_NONE, CKK_SHA384_HMAC, CKF_GENERATE},
    {CKM_SHA384_HMAC, SCHEME_HMAC, HASH_SHA384, CKK_SHA384_HMAC, SIGNS},
    {CKM_SHA384_HMAC_GENERAL, SCHEME_HMAC_GENERAL, HASH_SHA384, CKK_SHA384_HMAC, SIGNS},
    {CKM_SHA512_KEY_GEN, SCHEME_GENERATE, HASH_NONE, CKK_SHA512_HMAC, CKF_GENERATE},
    {CKM_SHA512_HMAC, SCHEME_HMAC, HASH_SHA512, CKK_SHA512_HMAC, SIGNS},
    {CKM_SHA512_HMAC_GENERAL, SCHEME_HMAC_GENERAL, HASH_SHA512, CKK_SHA512_HMAC, SIGNS},
    {CKM_HKDF_KEY_GEN, SCHEME_GENERATE, HASH_NONE, CKK_HKDF, CKF_GENERATE},
    {CKM_HKDF_DERIVE, SCHEME_HKDF, HASH_NONE, CKK_HKDF, CKF_DERIVE},
    {CKM_HKDF_DATA, SCHEME_HKDF, HASH_NONE, CKK_HKDF, CKF_DERIVE},

    {CKM_SHA_1, SCHEME_DIGEST, HASH_SHA1, NO_KEY_TYPE, CKF_DIGEST},
    {CKM_SHA224, SCHEME_DIGEST, HASH_SHA224, NO_KEY_TYPE, CKF_DIGEST},
    {CKM_SHA256, SCHEME_DIGEST, HASH_SHA256, NO_KEY_TYPE, CKF_DIGEST},
    {CKM_SHA384, SCHEME_DIGEST, HASH_SHA384, NO_KEY_TYPE, CKF_DIGEST},
    {CKM_SHA512, SCHEME_DIGEST, HASH_SHA512, NO_KEY_TYPE, CKF_DIGEST},
};

/* Call with rising sizes. */
static void include_size(CK_MECHANISM_INFO *info, size_t size)
{
    if (info->ulMinKeySize == 0)
        info->ulMinKeySize = size;
    info->ulMaxKeySize = size;
}

static CK_MECHANISM_INFO describe_rsa(const struct tpm_chip *chip)
{
    CK_MECHANISM_INFO info = {.flags = CKF_HW};
    for (size_t bits = 1024; bits <= 4096; bits += 1024)
        if (tpm_chip_has_rsa(chip, bits))
            include_size(&info, bits);
    return info;
}

static CK_MECHANISM_INFO describe_ec(const struct tpm_chip *chip)
{
    CK_MECHANISM_INFO info = {.flags = CKF_HW | CKF_EC_F_P | CKF_EC_NAMEDCURVE | CKF_EC_UNCOMPRESS};
    for (enum curve curve = CURVE_P256; curve <= CURVE_P521; curve++)
        if (tpm_chip_has_curve(chip, curve))
            include_size(&info, curve_bits(curve));
    return info;
}

static CK_MECHANISM_INFO describe_aes(const struct tpm_chip *chip)
{
    const bool in_tpm = chip->abilities & (TPM_HAS_AES_128 | TPM_HAS_AES_192 | TPM_HAS_AES_256);
    return (CK_MECHANISM_INFO){16, 32, in_tpm ? CKF_HW : 0};
}

static CK_MECHANISM_INFO describe_secret(const struct tpm_chip *chip, const struct mechanism *row)
{
    const bool in_tpm = chip->abilities & TPM_HAS_HMAC && tpm_chip_has_hash(chip, row->hash);
    /* The standard counts this one mechanism's sizes in bits. */
    const CK_ULONG unit = row->type == CKM_GENERIC_SECRET_KEY_GEN ? 8 : 1;
    return (CK_MECHANISM_INFO){unit, unit * MAX_SECRET_KEY_SIZE, in_tpm ? CKF_HW : 0};
}

/* The key sizes, and the flags other than the uses. */
static CK_MECHANISM_INFO describe(const struct tpm_chip *chip, const struct mechanism *row)
{
    switch (row->key_type) {
    case NO_KEY_TYPE:
        return (CK_MECHANISM_INFO){0};
    case CKK_RSA:
        return describe_rsa(chip);
    case CKK_EC:
        return describe_ec(chip);
    case CKK_AES:
        return describe_aes(chip);
    default:
        return describe_secret(chip, row);
    }
}

/* What is left of a row's uses where the chip must do the padding. */
static CK_FLAGS uses_without_raw_rsa(const struct tpm_chip *chip, const struct mechanism *row)
{
    const uint32_t lacks = chip->abilities;
    if (row->hash != HASH_NONE && (!tpm_chip_has_hash(chip, row->hash) ||
                                   (row->hash == HASH_SHA1 && lacks & TPM_LACKS_RSA_SHA1)))
        return 0;
    switch (row->scheme) {
    case SCHEME_RSA_RAW:
        return 0;
    case SCHEME_RSA_PKCS:
        return row->uses & (lacks & TPM_LACKS_RSAES ? SIGNS : SIGNS | WRAPS | ENCAPSULATES);
    case SCHEME_RSA_PSS:
        return lacks & TPM_LACKS_RSAPSS ? 0 : row->uses;
    case SCHEME_RSA_OAEP:
        return lacks & TPM_LACKS_OAEP ? 0 : row->uses;
    default:
        return row->uses;
    }
}

static CK_FLAGS uses_on(const struct tpm_chip *chip, const struct mechanism *row)
{
    return row->key_type == CKK_RSA && chip->abilities & TPM_LACKS_RAW_RSA
               ? uses_without_raw_rsa(chip, row)
               : row->uses;
}

static bool offered(const struct tpm_chip *chip, const struct mechanism *row)
{
    if (uses_on(chip, row) == 0 ||
        (row->scheme == SCHEME_ECDH && !(chip->abilities & TPM_HAS_ECDH)))
        return false;
    return row->key_type == NO_KEY_TYPE || describe(chip, row).ulMaxKeySize > 0;
}

const struct mechanism *mechanism_next(const struct tpm_chip *chip, const struct mechanism *after)
{
    for (const struct mechanism *row = after ? after + 1 : table; row < table + LENGTH(table);
         row++)
        if (offered(chip, row))
            return row;
    return NULL;
}

CK_RV fail_for_lack_of_hash(CK_RV rv, enum hash hash)
{
    return FAIL(rv,
                "this TPM has no SHA-%zu, and no raw RSA for this key to make up for it; sign with "
                "SHA-256 (in SSH, rsa-sha2-256), or use an ECDSA key",
                hash == HASH_SHA1 ? 1 : 8 * hash_size(hash));
}

CK_RV mechanism_find(const struct tpm_chip *chip, CK_MECHANISM_TYPE type, CK_FLAGS use,
                     const struct mechanism **out)
{
    for (const struct mechanism *row = table; row < table + LENGTH(table); row++) {
        if (row->type != type)
            continue;
        if (uses_on(chip, row) == 0 && row->hash != HASH_NONE &&
            !tpm_chip_has_hash(chip, row->hash))
            return fail_for_lack_of_hash(CKR_MECHANISM_INVALID, row->hash);
        if ((uses_on(chip, row) & use) == use && offered(chip, row)) {
            *out = row;
            return CKR_OK;
        }
    }
    return FAIL(CKR_MECHANISM_INVALID, "this token does not offer mechanism %#lx for that use",
                type);
}

CK_RV mechanism_list(const struct tpm_chip *chip, CK_MECHANISM_TYPE *list, CK_ULONG *length)
{
    CK_MECHANISM_TYPE types[LENGTH(table)];
    CK_ULONG found = 0;
    for (const struct mechanism *row = NULL; (row = mechanism_next(chip, row));)
        types[found++] = row->type;

    const bool fits = !list || *length >= found;
    if (list && fits)
        memcpy(list, types, found * sizeof *list);
    *length = found;
    return fits ? CKR_OK : CKR_BUFFER_TOO_SMALL;
}

CK_RV mechanism_info(const struct tpm_chip *chip, CK_MECHANISM_TYPE type, CK_MECHANISM_INFO *out)
{
    const struct mechanism *row = NULL;
    TRY(mechanism_find(chip, type, 0, &row));
    *out = describe(chip, row);
    out->flags |= uses_on(chip, row);
    return CKR_OK;
}

CK_RV mechanism_generator(const struct tpm_chip *chip, const CK_MECHANISM *mechanism, CK_FLAGS use,
                          struct generator *out)
{
    const struct mechanism *row = NULL;
    TRY(mechanism_find(chip, mechanism->mechanism, use, &row));
    TRY(parameters_none(mechanism));
    *out = (struct generator){.mechanism = row->type, .key_type = row->key_type};
    return CKR_OK;
}
