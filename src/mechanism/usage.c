/* What a key may do, by its attributes, and what it can do, by what the TPM knows of it. */
#include "mechanism/table.h"
#include "object/key.h"

struct usage {
    CK_FLAGS use;
    CK_ATTRIBUTE_TYPE flag;
    const char *flag_name;
    CK_OBJECT_CLASS half; /* of a key pair */
    CK_RV not_a_key;
    CK_RV wrong_type;
};

/* clang-format off */
#define USAGE(name, half, codes) \
    {CKF_##name, CKA_##name, "CKA_" #name, half, codes##_HANDLE_INVALID, codes##_TYPE_INCONSISTENT}
/* clang-format on */

static const struct usage usages[] = {
    USAGE(SIGN, CKO_PRIVATE_KEY, CKR_KEY),
    USAGE(VERIFY, CKO_PUBLIC_KEY, CKR_KEY),
    USAGE(SIGN_RECOVER, CKO_PRIVATE_KEY, CKR_KEY),
    USAGE(VERIFY_RECOVER, CKO_PUBLIC_KEY, CKR_KEY),
    USAGE(ENCRYPT, CKO_PUBLIC_KEY, CKR_KEY),
    USAGE(DECRYPT, CKO_PRIVATE_KEY, CKR_KEY),
    USAGE(WRAP, CKO_PUBLIC_KEY, CKR_WRAPPING_KEY),
    USAGE(UNWRAP, CKO_PRIVATE_KEY, CKR_UNWRAPPING_KEY),
    USAGE(DERIVE, CKO_PRIVATE_KEY, CKR_KEY),
    USAGE(ENCAPSULATE, CKO_PUBLIC_KEY, CKR_KEY),
    USAGE(DECAPSULATE, CKO_PRIVATE_KEY, CKR_UNWRAPPING_KEY),
};

static bool type_suits(const struct mechanism *mechanism, const struct object *key)
{
    const CK_KEY_TYPE type = object_number(key, CKA_KEY_TYPE);
    const bool takes_generic = mechanism->scheme == SCHEME_HMAC ||
                               mechanism->scheme == SCHEME_HMAC_GENERAL ||
                               mechanism->scheme == SCHEME_HKDF;
    return type == mechanism->key_type || (type == CKK_GENERIC_SECRET && takes_generic);
}

static bool class_suits(const struct mechanism *mechanism, const struct usage *usage,
                        const struct object *key)
{
    const bool pair = mechanism->key_type == CKK_RSA || mechanism->key_type == CKK_EC;
    return object_number(key, CKA_CLASS) == (pair ? usage->half : CKO_SECRET_KEY);
}

bool traits_allow_hash(const struct tpm_traits *traits, const struct tpm_chip *chip, enum hash hash)
{
    return tpm_chip_has_hash(chip, hash) &&
           (traits->tied_hash == HASH_NONE || traits->tied_hash == hash);
}

/* ECDSA reads no more of a digest than the curve's size, and a shorter one can be padded. */
static bool digest_fits(const struct object *key, enum hash hash, enum hash tied_hash)
{
    struct public_key public_half;
    return tied_hash == HASH_NONE || hash_size(hash) <= hash_size(tied_hash) ||
           (key_public(key, &public_half) == CKR_OK &&
            curve_size(public_half.curve) <= hash_size(tied_hash));
}

static bool tpm_can(const struct tpm_chip *chip, const struct object *key,
                    const struct tpm_traits *traits, const struct mechanism *mechanism,
                    CK_FLAGS use)
{
    const bool any_hash = mechanism->hash == HASH_NONE;
    const bool signs_hash =
        traits->signs && (any_hash || traits_allow_hash(traits, chip, mechanism->hash));
    switch (mechanism->scheme) {
    case SCHEME_RSA_RAW:
    case SCHEME_RSA_OAEP:
    case SCHEME_RSA_PKCS:
    case SCHEME_RSA_PSS:
        if (tpm_has_raw_rsa(chip, traits))
            return true;
        if (mechanism->scheme == SCHEME_RSA_RAW || use == CKF_SIGN_RECOVER)
            return false;
        if (use == CKF_SIGN)
            return signs_hash;
        /* A key that decrypts and is tied to a hash is tied to OAEP. */
        return traits->decrypts &&
               (traits->tied_hash == HASH_NONE || mechanism->scheme == SCHEME_RSA_OAEP);
    case SCHEME_ECDSA:
        return traits->signs && digest_fits(key, mechanism->hash, traits->tied_hash);
    case SCHEME_ECDH:
        return traits->decrypts;
    case SCHEME_HMAC:
    case SCHEME_HMAC_GENERAL:
        return signs_hash;
    case SCHEME_HKDF:
        return signs_hash &&
               (mechanism->type != CKM_HKDF_DATA || object_flag(key, CKA_EXTRACTABLE));
    default:
        return true;
    }
}

static CK_RV key_can(const struct token_access *access, const struct object *key,
                     const struct mechanism *mechanism, CK_FLAGS use, bool *can)
{
    *can = true;
    if (object_number(key, CKA_CLASS) == CKO_PUBLIC_KEY || !key_computes_in_tpm(key))
        return CKR_OK;
    struct tpm_traits traits = {0};
    TRY(tpm_public_traits(&key->record.blob.public_area, &traits));
    *can = !traits.restricted && tpm_can(&access->token->chip, key, &traits, mechanism, use);
    return CKR_OK;
}

static CK_RV check_key(const struct token_access *access, const struct mechanism *mechanism,
                       const struct usage *usage, const struct object *key)
{
    if (!key || !object_is_key(key))
        return FAIL(usage->not_a_key, "the object is not a key");
    if (!type_suits(mechanism, key))
        return FAIL(usage->wrong_type, "mechanism %#lx takes another type of key", mechanism->type);
    if (!object_flag(key, usage->flag))
        return FAIL(CKR_KEY_FUNCTION_NOT_PERMITTED, "the key's %s is not true", usage->flag_name);
    if (!class_suits(mechanism, usage, key))
        return FAIL(usage->wrong_type, "this takes the other half of the key pair");
    if (!object_allows_mechanism(key, mechanism->type))
        return FAIL(CKR_MECHANISM_INVALID, "the key's CKA_ALLOWED_MECHANISMS leaves out %#lx",
                    mechanism->type);
    bool can = false;
    TRY(key_can(access, key, mechanism, usage->use, &can));
    if (!can && mechanism->key_type == CKK_RSA && mechanism->hash != HASH_NONE &&
        !tpm_chip_has_hash(&access->token->chip, mechanism->hash))
        return fail_for_lack_of_hash(CKR_KEY_FUNCTION_NOT_PERMITTED, mechanism->hash);
    if (!can)
        return FAIL(CKR_KEY_FUNCTION_NOT_PERMITTED,
                    "the TPM cannot use this key so with mechanism %#lx; "
                    "the key's CKA_ALLOWED_MECHANISMS says what it can do",
                    mechanism->type);
    return CKR_OK;
}

CK_RV mechanism_authorize(const struct token_access *access, CK_MECHANISM_TYPE type, CK_FLAGS use,
                          const struct object *key, const struct mechanism **out)
{
    const struct mechanism *mechanism = NULL;
    TRY(mechanism_find(&access->token->chip, type, use, &mechanism));
    for (size_t i = 0; i < LENGTH(usages); i++)
        if (usages[i].use == use)
            TRY(check_key(access, mechanism, &usages[i], key));
    *out = mechanism;
    return CKR_OK;
}

static CK_RV has_a_use(const struct token_access *access, const struct mechanism *mechanism,
                       const struct object *key, bool *usable)
{
    *usable = false;
    for (size_t i = 0; i < LENGTH(usages) && !*usable; i++)
        if (mechanism->uses & usages[i].use && class_suits(mechanism, &usages[i], key))
            TRY(key_can(access, key, mechanism, usages[i].use, usable));
    return CKR_OK;
}

/* The usage flags play no part: they can change, and the attribute cannot. */
CK_RV mechanisms_usable(const struct token_access *access, const struct object *key,
                        struct bytes *out)
{
    for (const struct mechanism *row = NULL; (row = mechanism_next(&access->token->chip, row));) {
        bool usable = false;
        if (type_suits(row, key))
            TRY(has_a_use(access, row, key, &usable));
        if (usable)
            TRY(bytes_append_u64(out, row->type));
    }
    return CKR_OK;
}
