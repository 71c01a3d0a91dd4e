/* Objects whose contents are given from outside. */
#include <stdio.h>

#include "object/computed.h"
#include "object/draft.h"
#include "object/envelopes.h"
#include "object/escrow_record.h"
#include "object/key_material.h"
#include "object/make.h"

static CK_RV fill_certificate(struct object *certificate)
{
    const struct view content = object_bytes(certificate, CKA_VALUE);
    struct digest hash = {0};
    if (object_bytes(certificate, CKA_URL).size == 0
            ? content.size == 0
            : object_bytes(certificate, CKA_HASH_OF_SUBJECT_PUBLIC_KEY).size == 0 ||
                  object_bytes(certificate, CKA_HASH_OF_ISSUER_PUBLIC_KEY).size == 0)
        return FAIL(CKR_TEMPLATE_INCONSISTENT,
                    "a certificate needs a value, or a URL and the hashes of both public keys");
    if (content.size > 0)
        TRY(hash_parts(HASH_SHA1, PARTS(content), &hash));
    return settle_check_value(&certificate->record.attributes, VIEW(hash));
}

static CK_RV read_public_numbers(const struct attributes *template, struct public_key *out)
{
    enum curve curve;
    if (attributes_number(template, CKA_KEY_TYPE) == CKK_RSA)
        return public_key_from_rsa(attributes_bytes(template, CKA_MODULUS),
                                   attributes_bytes(template, CKA_PUBLIC_EXPONENT), out);
    TRY(curve_from_parameters(attributes_bytes(template, CKA_EC_PARAMS), &curve));
    return public_key_from_point(curve, attributes_bytes(template, CKA_EC_POINT), out);
}

static CK_RV fill_public_key(struct object *key, const struct attributes *template)
{
    const struct view given = attributes_bytes(template, CKA_PUBLIC_KEY_INFO);
    struct public_key numbers;
    AUTO(bytes) info = {0};
    TRY(given.size > 0 ? public_key_from_info(given, &numbers)
                       : read_public_numbers(template, &numbers));
    TRY(key_set_public_numbers(key, &numbers));
    TRY(public_key_info(&numbers, &info));
    return attributes_put_bytes(&key->record.attributes, CKA_PUBLIC_KEY_INFO, VIEW(info));
}

static CK_RV read_private_numbers(const struct attributes *template, struct private_key **out)
{
    struct public_key half;
    struct view parts[KEY_PARTS];
    if (attributes_number(template, CKA_KEY_TYPE) == CKK_EC) {
        TRY(curve_from_parameters(attributes_bytes(template, CKA_EC_PARAMS), &half.curve));
        return private_key_from_scalar(half.curve, attributes_bytes(template, CKA_VALUE), out);
    }
    for (size_t i = 0; i < KEY_PARTS; i++)
        parts[i] = attributes_bytes(template, rsa_part_types[i]);
    TRY(read_public_numbers(template, &half));
    return private_key_from_rsa(&half, parts, out);
}

/*
 * A secret that the caller hands in only to derive from, and asks for no guard on, as OpenSSL's
 * provider does several times in a handshake. It stays on the host until it is changed or copied.
 */
static bool is_plain_kdf_input(const struct attributes *template)
{
    const CK_KEY_TYPE type = attributes_number(template, CKA_KEY_TYPE);
    return (type == CKK_GENERIC_SECRET || type == CKK_HKDF) &&
           attributes_flag(template, CKA_DERIVE) && !attributes_flag(template, CKA_TOKEN) &&
           !attributes_flag(template, CKA_SENSITIVE) &&
           !attributes_flag(template, CKA_WRAP_WITH_TRUSTED) &&
           !attributes_find(template, CKA_EXTRACTABLE) &&
           !attributes_find(template, CKA_HOLDFAST_RESIDENCE);
}

static CK_RV fill(const struct token_access *access, struct object *object,
                  const struct attributes *template)
{
    OWNED(private_key) numbers = NULL;
    switch (object_number(object, CKA_CLASS)) {
    case CKO_CERTIFICATE:
        return fill_certificate(object);
    case CKO_PUBLIC_KEY:
        return fill_public_key(object, template);
    case CKO_PRIVATE_KEY:
        TRY(read_private_numbers(template, &numbers));
        return key_set_private(access, object, numbers);
    case CKO_SECRET_KEY:
        if (is_plain_kdf_input(template))
            return key_set_secret_on_host(object, attributes_bytes(template, CKA_VALUE));
        return key_set_secret(access, object, attributes_bytes(template, CKA_VALUE));
    default:
        return data_place_value(object);
    }
}

/* A SubjectPublicKeyInfo says what type of key it is. */
static CK_RV infer_key_type(struct attributes *template)
{
    const struct view info = attributes_bytes(template, CKA_PUBLIC_KEY_INFO);
    struct public_key numbers;
    if (attributes_number(template, CKA_CLASS) != CKO_PUBLIC_KEY || info.size == 0 ||
        attributes_find(template, CKA_KEY_TYPE))
        return CKR_OK;
    TRY(public_key_from_info(info, &numbers));
    return attributes_put_number(template, CKA_KEY_TYPE, numbers.type);
}

CK_RV object_create(const struct token_access *access, const struct attributes *template,
                    struct object **out)
{
    AUTO(attributes) full = {0};
    OWNED(object) object = NULL;
    TRY(attributes_put_all(&full, template));
    TRY(infer_key_type(&full));
    if (is_plain_kdf_input(&full) && !attributes_find(&full, CKA_PRIVATE))
        TRY(attributes_put_flag(&full, CKA_PRIVATE, access->role == ROLE_USER));
    TRY(object_propose(&(struct proposal){access, WAY_CREATE, &full, NULL}, &object));
    TRY(fill(access, object, &full));
    TRY(envelopes_close(access, object));
    *out = TAKE(object);
    return CKR_OK;
}

CK_RV object_import(const struct token_access *access, const struct attributes *template,
                    const struct private_key *key, struct object **out)
{
    AUTO(attributes) full = {0};
    OWNED(object) object = NULL;
    TRY(template_for_key(template, CKO_PRIVATE_KEY, private_key_public(key)->type, &full));
    TRY(object_propose(&(struct proposal){access, WAY_SUPPLY, &full, NULL}, &object));
    TRY(key_set_private(access, object, key));
    TRY(envelopes_close(access, object));
    *out = TAKE(object);
    return CKR_OK;
}

static CK_RV fill_adopted(const struct token_access *access, struct object *key)
{
    const struct tpm_public *area = &key->record.blob.public_area;
    struct tpm_traits traits;
    struct public_key numbers;
    if (object_number(key, CKA_CLASS) == CKO_PRIVATE_KEY) {
        TRY(tpm_public_key(area, &numbers));
        return key_set_public_numbers(key, &numbers);
    }
    TRY(tpm_public_traits(area, &traits));
    if (traits.type != (object_number(key, CKA_KEY_TYPE) == CKK_AES ? TPM_TYPE_AES : TPM_TYPE_HMAC))
        return FAIL(CKR_TEMPLATE_INCONSISTENT, "the TPM object is another type of key");
    /* The check value of any other secret is a hash of its value, which the TPM will not give. */
    return traits.type == TPM_TYPE_AES ? key_set_check_value(access, key) : CKR_OK;
}

CK_RV object_adopt(const struct token_access *access, const struct attributes *template,
                   const struct tpm_key *key, struct object **out)
{
    OWNED(object) object = NULL;
    TRY(escrow_check_adoption(access->token));
    TRY(object_propose(&(struct proposal){access, WAY_SUPPLY, template, NULL}, &object));
    if (!attributes_find(&object->record.attributes, CKA_EXTRACTABLE) ||
        object_flag(object, CKA_EXTRACTABLE))
        return FAIL(CKR_TEMPLATE_INCONSISTENT, "a key in the TPM is secret, and unextractable");
    object->record.blob = *key->blob;
    object->auth = key->auth;
    TRY(object_set_parent(object, key->parent));
    TRY(fill_adopted(access, object));
    TRY(envelopes_close(access, object));
    *out = TAKE(object);
    return CKR_OK;
}

CK_RV object_profile(CK_ULONG profile_id, struct object **out)
{
    OWNED(object) object = NULL;
    char id[32];
    (void)snprintf(id, sizeof id, "profile-%lu", profile_id);
    TRY(object_new(&object));
    struct attributes *attributes = &object->record.attributes;
    TRY(attributes_put_number(attributes, CKA_CLASS, CKO_PROFILE));
    TRY(attributes_put_number(attributes, CKA_PROFILE_ID, profile_id));
    TRY(attributes_put_bytes(attributes, CKA_UNIQUE_ID, view_of_string(id)));
    TRY(attributes_put_flag(attributes, CKA_TOKEN, true));
    *out = TAKE(object);
    return CKR_OK;
}
