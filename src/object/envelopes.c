#include "object/envelopes.h"

#include "base/crc64.h"
#include "crypto/envelope.h"
#include "object/keyring.h"

/* Everything in this file is part of the store's format. */
enum purpose_of_envelope {
    FOR_AUTH = 1,
    FOR_SECRET = 2,
    FOR_TRUST = 3,
};

/* Names decide nothing, and damage to one should not cost the key. */
static bool is_only_a_name(CK_ATTRIBUTE_TYPE type)
{
    return type == CKA_LABEL || type == CKA_ID || type == CKA_SUBJECT || type == CKA_START_DATE ||
           type == CKA_END_DATE || type == CKA_ISSUER || type == CKA_SERIAL_NUMBER;
}

static CK_RV append_parent(const struct tpm_parent *parent, struct bytes *out)
{
    TRY(bytes_append_u64(out, parent ? parent->handle : 0));
    return bytes_append_field(out, parent ? VIEW(parent->public_area) : NO_BYTES);
}

/* What the checksum and the envelopes cover. Its first byte is left for an envelope's purpose. */
static CK_RV covered(const struct token_access *access, const struct object *object,
                     struct bytes *out)
{
    const struct object_record *record = &object->record;
    /* The SO vouches for the whole of a certificate. */
    const bool with_names =
        object_flag(object, CKA_TRUSTED) && object_number(object, CKA_CLASS) == CKO_CERTIFICATE;
    TRY(bytes_resize(out, 1));
    TRY(bytes_append_field(out, view_of_string(access->token->serial)));
    TRY(bytes_append_field(out, VIEW(record->blob.public_area)));
    TRY(bytes_append_field(out, VIEW(record->blob.private_area)));
    TRY(append_parent(record->parent, out));
    for (size_t i = 0; i < record->attributes.size; i++)
        if (with_names || !is_only_a_name(record->attributes.items[i].type))
            TRY(attribute_encode(&record->attributes.items[i], out));
    return CKR_OK;
}

static CK_RV damaged(const struct object *object)
{
    return FAIL(CKR_STORE_DAMAGED,
                "object %lld in the store is damaged or has been edited; restore a backup",
                (long long)object->record.id);
}

CK_RV envelopes_differ(const struct token_access *access, const struct object *a,
                       const struct object *b, bool *differs)
{
    AUTO(bytes) of_a = {0};
    AUTO(bytes) of_b = {0};
    TRY(covered(access, a, &of_a));
    TRY(covered(access, b, &of_b));
    *differs = !view_equal(VIEW(of_a), VIEW(of_b));
    return CKR_OK;
}

CK_RV envelopes_check_sum(const struct token_access *access, const struct object *object)
{
    AUTO(bytes) context = {0};
    TRY(covered(access, object, &context));
    if (crc64(VIEW(context)) != object->record.checksum || !object_flag(object, CKA_TOKEN) ||
        object_flag(object, CKA_TRUSTED) != (object->record.trust_mac.size > 0))
        return damaged(object);
    return CKR_OK;
}

static CK_RV prepare(const struct token_access *access, const struct object *object,
                     enum purpose_of_envelope purpose, struct secret *key, struct bytes *context)
{
    const bool after_login = purpose == FOR_TRUST || object_flag(object, CKA_PRIVATE);
    TRY(access_key(access, after_login ? TOKEN_KEY : OPEN_KEY, key));
    TRY(covered(access, object, context));
    context->data[0] = (uint8_t)purpose;
    return CKR_OK;
}

static CK_RV open_one(const struct token_access *access, const struct object *object,
                      enum purpose_of_envelope purpose, struct view envelope, struct bytes *out)
{
    AUTO(secret) key = {0};
    AUTO(bytes) context = {0};
    TRY(prepare(access, object, purpose, &key, &context));
    const CK_RV rv = envelope_open(&key, VIEW(context), envelope, out);
    return rv == CKR_ENCRYPTED_DATA_INVALID ? damaged(object) : rv;
}

static CK_RV close_one(const struct token_access *access, const struct object *object,
                       enum purpose_of_envelope purpose, struct view content, struct bytes *out)
{
    AUTO(secret) key = {0};
    AUTO(bytes) context = {0};
    TRY(prepare(access, object, purpose, &key, &context));
    return envelope_seal(&key, VIEW(context), content, out);
}

CK_RV envelopes_open_auth(const struct token_access *access, const struct object *object,
                          struct tpm_auth *out)
{
    AUTO(bytes) auth = {0};
    if (!object_flag(object, CKA_TOKEN)) {
        *out = object->auth;
        return CKR_OK;
    }
    TRY(open_one(access, object, FOR_AUTH, VIEW(object->record.sealed_auth), &auth));
    if (auth.size > sizeof out->data)
        return damaged(object);
    out->size = auth.size;
    view_copy(out->data, VIEW(auth));
    return CKR_OK;
}

CK_RV envelopes_open_secret(const struct token_access *access, const struct object *object,
                            struct bytes *out)
{
    if (!object_flag(object, CKA_TOKEN))
        return bytes_set(out, VIEW(object->secret));
    return open_one(access, object, FOR_SECRET, VIEW(object->record.sealed_value), out);
}

CK_RV envelopes_check_trust(const struct token_access *access, const struct object *object)
{
    AUTO(bytes) nothing = {0};
    if (!object_flag(object, CKA_TOKEN) || !object_flag(object, CKA_TRUSTED))
        return CKR_OK;
    return open_one(access, object, FOR_TRUST, VIEW(object->record.trust_mac), &nothing);
}

bool sealed_by_tpm(const struct object *object)
{
    struct tpm_traits traits;
    return object->record.blob.private_area.size > 0 &&
           object_number(object, CKA_CLASS) == CKO_SECRET_KEY &&
           tpm_public_traits(&object->record.blob.public_area, &traits) == CKR_OK &&
           traits.type == TPM_TYPE_SEALED;
}

/* The attributes decide which envelopes there must be, so that taking one away is noticed. */
static bool has_auth(const struct object *object)
{
    const CK_OBJECT_CLASS class = object_number(object, CKA_CLASS);
    return class == CKO_PRIVATE_KEY || class == CKO_SECRET_KEY;
}

static bool has_secret(const struct object *object)
{
    if (object_number(object, CKA_CLASS) == CKO_DATA)
        return object_flag(object, CKA_PRIVATE);
    if (object_number(object, CKA_CLASS) == CKO_SECRET_KEY &&
        object->record.blob.private_area.size == 0)
        return true;
    return object_flag(object, CKA_EXTRACTABLE) && !sealed_by_tpm(object);
}

CK_RV envelopes_open(const struct token_access *access, const struct object *original,
                     struct object *out)
{
    TRY(envelopes_check_trust(access, original));
    if (has_auth(original))
        TRY(envelopes_open_auth(access, original, &out->auth));
    return has_secret(original) ? envelopes_open_secret(access, original, &out->secret) : CKR_OK;
}

CK_RV envelopes_close(const struct token_access *access, struct object *object)
{
    struct object_record *record = &object->record;
    AUTO(bytes) context = {0};
    bytes_clear(&record->sealed_auth);
    bytes_clear(&record->trust_mac);
    if (!sealed_by_tpm(object))
        bytes_clear(&record->sealed_value);
    if (!has_secret(object))
        bytes_clear(&object->secret);
    if (!object_flag(object, CKA_TOKEN))
        return CKR_OK;

    if (has_auth(object))
        TRY(close_one(access, object, FOR_AUTH, VIEW(object->auth), &record->sealed_auth));
    if (has_secret(object))
        TRY(close_one(access, object, FOR_SECRET, VIEW(object->secret), &record->sealed_value));
    if (object_flag(object, CKA_TRUSTED))
        TRY(close_one(access, object, FOR_TRUST, NO_BYTES, &record->trust_mac));
    tpm_auth_clear(&object->auth);
    bytes_clear(&object->secret);
    TRY(covered(access, object, &context));
    record->checksum = crc64(VIEW(context));
    return CKR_OK;
}
