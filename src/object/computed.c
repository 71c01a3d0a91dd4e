#include "object/computed.h"

#include "base/crc64.h"
#include "object/key.h"
#include "object/rules.h"

enum {
    CHECK_VALUE_SIZE = 3
};

const CK_ATTRIBUTE_TYPE rsa_part_types[KEY_PARTS] = {
    [PART_PRIVATE] = CKA_PRIVATE_EXPONENT, [PART_PRIME_1] = CKA_PRIME_1,
    [PART_PRIME_2] = CKA_PRIME_2,          [PART_EXPONENT_1] = CKA_EXPONENT_1,
    [PART_EXPONENT_2] = CKA_EXPONENT_2,    [PART_COEFFICIENT] = CKA_COEFFICIENT,
};

static CK_RV set_number(struct bytes *out, uint64_t number)
{
    TRY(bytes_resize(out, 0));
    return bytes_append_u64(out, number);
}

static CK_RV public_crc(const struct public_key *key, struct bytes *out)
{
    if (key->type == CKK_RSA)
        return set_number(out, crc64(VIEW(*key)));
    TRY(public_key_point(key, out));
    return set_number(out, crc64(VIEW(*out)));
}

static CK_RV public_value(const struct public_key *key, CK_ATTRIBUTE_TYPE type, struct bytes *out)
{
    uint8_t exponent[NUMBER_SIZE];
    switch (type) {
    case CKA_MODULUS:
        return bytes_set(out, VIEW(*key));
    case CKA_MODULUS_BITS:
        return set_number(out, public_key_bits(key));
    case CKA_PUBLIC_EXPONENT:
        write_big_endian(exponent, sizeof exponent, key->exponent);
        return bytes_set(out, view_trim_zeros(ARRAY_VIEW(exponent)));
    case CKA_EC_PARAMS:
        return bytes_set(out, curve_parameters(key->curve));
    case CKA_EC_POINT:
        return public_key_point(key, out);
    case CKA_PUBLIC_KEY_INFO:
        return public_key_info(key, out);
    case CKA_PUBLIC_CRC64_VALUE:
        return public_crc(key, out);
    default:
        return CKR_ATTRIBUTE_TYPE_INVALID;
    }
}

static CK_RV pin_flags(const struct token_access *access, const struct object *key,
                       struct bytes *out)
{
    struct token_authorization authorization;
    if (!object_flag(key, CKA_SECONDARY_AUTH))
        return set_number(out, 0);
    TRY(access_authorization(access, &authorization));
    return set_number(out, pin_tries_flags(authorization.user_tries, CKU_USER));
}

static CK_RV tpm_flag(const struct object *key, CK_ATTRIBUTE_TYPE type, struct bytes *out)
{
    struct tpm_traits traits = {0};
    if (key_residence(key) == RESIDENCE_TPM)
        TRY(tpm_public_traits(&key->record.blob.public_area, &traits));
    const uint8_t flag = type == CKA_HOLDFAST_BORN_IN_TPM ? traits.born_inside : traits.wants_proof;
    return bytes_set(out, view_of(&flag, 1));
}

CK_RV computed_value(const struct token_access *access, const struct object *key,
                     CK_ATTRIBUTE_TYPE type, struct bytes *out)
{
    struct public_key numbers;
    switch (type) {
    case CKA_OBJECT_VALIDATION_FLAGS:
        return set_number(out, 0);
    case CKA_AUTH_PIN_FLAGS:
        return pin_flags(access, key, out);
    case CKA_HOLDFAST_RESIDENCE:
        return set_number(out, key_residence(key));
    case CKA_HOLDFAST_BORN_IN_TPM:
    case CKA_HOLDFAST_TPM_WANTS_PIN:
        return tpm_flag(key, type, out);
    default:
        TRY(key_public(key, &numbers));
        return public_value(&numbers, type, out);
    }
}

CK_RV secret_part(const struct token_access *access, const struct object *key,
                  CK_ATTRIBUTE_TYPE type, struct bytes *out)
{
    AUTO(bytes) pkcs8 = LOCKED_BYTES;
    OWNED(private_key) parsed = NULL;
    if (object_number(key, CKA_CLASS) == CKO_SECRET_KEY)
        return key_value(access, key, out);
    TRY(key_value(access, key, &pkcs8));
    TRY(private_key_from_pkcs8(VIEW(pkcs8), &parsed));
    enum key_part part = PART_COEFFICIENT;
    while (part > PART_PRIVATE && rsa_part_types[part] != type)
        part--;
    return private_key_part(parsed, part, out);
}

static CK_RV check_info(struct view info, const struct public_key *key)
{
    struct public_key claimed;
    const CK_RV rv = public_key_from_info(info, &claimed);
    if (rv == CKR_HOST_MEMORY || rv == CKR_FUNCTION_FAILED)
        return rv;
    if (rv != CKR_OK || !public_key_equal(&claimed, key))
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_PUBLIC_KEY_INFO is not this key's");
    return CKR_OK;
}

CK_RV settle_public_claims(struct attributes *draft, const struct public_key *key)
{
    const struct view info = attributes_bytes(draft, CKA_PUBLIC_KEY_INFO);
    AUTO(bytes) crc = {0};
    if (info.size > 0)
        TRY(check_info(info, key));
    if (attributes_find(draft, CKA_PUBLIC_CRC64_VALUE)) {
        TRY(public_crc(key, &crc));
        if (!view_equal(VIEW(crc), attributes_bytes(draft, CKA_PUBLIC_CRC64_VALUE)))
            return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_PUBLIC_CRC64_VALUE is not this key's");
    }

    struct layout layout;
    size_t place = 0;
    TRY(layout_of(draft, &layout));
    for (const struct rule *rule; (rule = layout_next(&layout, &place));)
        if (rule->flags & COMPUTED)
            attributes_remove(draft, rule->type);
    return CKR_OK;
}

CK_RV settle_check_value(struct attributes *draft, struct view block)
{
    const struct attribute *given = attributes_find(draft, CKA_CHECK_VALUE);
    if (block.size > CHECK_VALUE_SIZE)
        block.size = CHECK_VALUE_SIZE;
    if (!given)
        return attributes_put_bytes(draft, CKA_CHECK_VALUE, block);
    if (given->content.size > 0 && !view_equal(VIEW(given->content), block))
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_CHECK_VALUE is not this object's");
    return CKR_OK;
}
