/* Objects whose value a mechanism supplies: unwrapped, derived, encapsulated or decapsulated. */
#include "object/draft.h"
#include "object/envelopes.h"
#include "object/key.h"
#include "object/key_material.h"
#include "object/make.h"

static const CK_ATTRIBUTE_TYPE base_templates[] = {
    [ORIGIN_UNWRAP] = CKA_UNWRAP_TEMPLATE,
    [ORIGIN_DERIVE] = CKA_DERIVE_TEMPLATE,
    [ORIGIN_ENCAPSULATE] = CKA_ENCAPSULATE_TEMPLATE,
    [ORIGIN_DECAPSULATE] = CKA_DECAPSULATE_TEMPLATE,
};

static CK_RV demand(struct attributes *template, CK_ATTRIBUTE_TYPE type, bool flag)
{
    if (attributes_find(template, type) && attributes_flag(template, type) != flag)
        return FAIL(CKR_TEMPLATE_INCONSISTENT,
                    "a derived key must be guarded as well as the secret that it comes from");
    return attributes_put_flag(template, type, flag);
}

static CK_RV inherit_guards(const struct object *source, struct attributes *template)
{
    if (!source || object_number(source, CKA_CLASS) != CKO_SECRET_KEY || key_revealable(source))
        return CKR_OK;
    if (object_flag(source, CKA_SENSITIVE))
        TRY(demand(template, CKA_SENSITIVE, true));
    if (!object_flag(source, CKA_EXTRACTABLE))
        TRY(demand(template, CKA_EXTRACTABLE, false));
    if (object_flag(source, CKA_WRAP_WITH_TRUSTED))
        TRY(demand(template, CKA_WRAP_WITH_TRUSTED, true));
    return CKR_OK;
}

static CK_RV assume(enum key_origin origin, struct attributes *template)
{
    if (origin != ORIGIN_UNWRAP && !attributes_find(template, CKA_KEY_TYPE))
        TRY(attributes_put_number(template, CKA_KEY_TYPE, CKK_GENERIC_SECRET));
    const CK_KEY_TYPE type = attributes_number(template, CKA_KEY_TYPE);
    if (!attributes_find(template, CKA_CLASS))
        TRY(attributes_put_number(template, CKA_CLASS,
                                  type == CKK_RSA || type == CKK_EC ? CKO_PRIVATE_KEY
                                                                    : CKO_SECRET_KEY));
    const CK_OBJECT_CLASS class = attributes_number(template, CKA_CLASS);
    if (class != CKO_SECRET_KEY && (class != CKO_PRIVATE_KEY || origin != ORIGIN_UNWRAP))
        return CKR_TEMPLATE_INCONSISTENT;

    /* The standard's default for a value that is known outside, unless that cannot be. */
    const bool reauthenticates = attributes_flag(template, CKA_ALWAYS_AUTHENTICATE) ||
                                 attributes_flag(template, CKA_SECONDARY_AUTH);
    if (origin != ORIGIN_DERIVE && !attributes_find(template, CKA_EXTRACTABLE))
        TRY(attributes_put_flag(template, CKA_EXTRACTABLE, !reauthenticates));
    return CKR_OK;
}

static CK_RV impose_template(const struct object *key, enum key_origin origin,
                             struct attributes *out)
{
    AUTO(attributes) imposed = {0};
    TRY(attributes_decode(object_bytes(key, base_templates[origin]), &imposed));
    return attributes_merge(out, &imposed);
}

static CK_RV join_templates(enum key_origin origin, const struct object *base,
                            const struct object *salt, const struct attributes *template,
                            struct attributes *out)
{
    TRY(impose_template(base, origin, out));
    /* As the salt, a key gives the very values that it would as the base. */
    if (salt)
        TRY(impose_template(salt, origin, out));
    return attributes_merge(out, template);
}

CK_RV object_draft(const struct token_access *access, enum key_origin origin,
                   const struct object *base, const struct object *salt,
                   const struct attributes *template, struct attributes *draft)
{
    AUTO(attributes) full = {0};
    const CK_RV rv = join_templates(origin, base, salt, template, &full);
    /* The standard gives this one clash a code of its own. */
    if (rv == CKR_TEMPLATE_INCONSISTENT && origin == ORIGIN_ENCAPSULATE)
        return CKR_KEY_HANDLE_INVALID;
    TRY(rv);
    if (origin == ORIGIN_DERIVE) {
        TRY(inherit_guards(base, &full));
        TRY(inherit_guards(salt, &full));
    }
    TRY(assume(origin, &full));
    const enum way way = origin == ORIGIN_UNWRAP ? WAY_UNWRAP : WAY_SUPPLY;
    return draft_attributes(&(struct proposal){access, way, &full, NULL}, draft);
}

/* The only unextractable secret on the host is one that the caller gave: see create.c. */
static bool caller_may_know(const struct object *key)
{
    return key_revealable(key) ||
           (key_residence(key) == RESIDENCE_HOST && !object_flag(key, CKA_SENSITIVE) &&
            !object_flag(key, CKA_TOKEN));
}

CK_RV object_draft_data(const struct token_access *access, const struct object *base,
                        const struct object *salt, const struct attributes *template,
                        struct attributes *draft)
{
    if (!caller_may_know(base) || (salt && !caller_may_know(salt)))
        return FAIL(CKR_KEY_FUNCTION_NOT_PERMITTED,
                    "data can be read, so it cannot come from a sensitive or unextractable key");
    AUTO(attributes) full = {0};
    TRY(attributes_put_number(&full, CKA_CLASS, CKO_DATA));
    TRY(join_templates(ORIGIN_DERIVE, base, salt, template, &full));
    if (attributes_find(&full, CKA_VALUE))
        return FAIL(CKR_TEMPLATE_INCONSISTENT, "the mechanism gives the value");
    if (!attributes_find(&full, CKA_PRIVATE))
        TRY(attributes_put_flag(&full, CKA_PRIVATE,
                                object_flag(base, CKA_PRIVATE) ||
                                    (salt && object_flag(salt, CKA_PRIVATE))));

    /* The length is for the mechanism: a data object has no such attribute. */
    const bool has_size = attributes_find(&full, CKA_VALUE_LEN);
    const CK_ULONG size = attributes_number(&full, CKA_VALUE_LEN);
    attributes_remove(&full, CKA_VALUE_LEN);
    TRY(draft_attributes(&(struct proposal){access, WAY_SUPPLY, &full, NULL}, draft));
    return has_size ? attributes_put_number(draft, CKA_VALUE_LEN, size) : CKR_OK;
}

static CK_RV inherit_history(const struct object *base, struct object *key)
{
    struct attributes *attributes = &key->record.attributes;
    TRY(attributes_put_flag(attributes, CKA_ALWAYS_SENSITIVE,
                            object_flag(base, CKA_ALWAYS_SENSITIVE) &&
                                object_flag(key, CKA_SENSITIVE)));
    return attributes_put_flag(attributes, CKA_NEVER_EXTRACTABLE,
                               object_flag(base, CKA_NEVER_EXTRACTABLE) &&
                                   !object_flag(key, CKA_EXTRACTABLE));
}

static CK_RV fill_private(const struct token_access *access, struct object *key, struct view pkcs8)
{
    OWNED(private_key) numbers = NULL;
    const CK_RV rv = private_key_from_pkcs8(pkcs8, &numbers);
    if (rv == CKR_ATTRIBUTE_VALUE_INVALID)
        return CKR_WRAPPED_KEY_INVALID;
    TRY(rv);
    return key_set_private(access, key, numbers);
}

static CK_RV fill_secret(const struct token_access *access, enum key_origin origin,
                         struct object *key, struct view content)
{
    const CK_ULONG wanted = object_number(key, CKA_VALUE_LEN);
    if (!secret_size_fits(object_number(key, CKA_KEY_TYPE), content.size) ||
        (wanted != CK_UNAVAILABLE_INFORMATION && wanted != content.size))
        return origin == ORIGIN_UNWRAP ? CKR_WRAPPED_KEY_LEN_RANGE : CKR_KEY_SIZE_RANGE;
    return key_set_secret(access, key, content);
}

static CK_RV fill_data(struct object *data, struct view content)
{
    attributes_remove(&data->record.attributes, CKA_VALUE_LEN);
    TRY(attributes_put_bytes(&data->record.attributes, CKA_VALUE, content));
    return data_place_value(data);
}

CK_RV object_complete(const struct token_access *access, enum key_origin origin,
                      const struct object *base, const struct attributes *draft,
                      struct view content, struct object **out)
{
    OWNED(object) object = NULL;
    TRY(object_from_draft(draft, &object));
    const CK_OBJECT_CLASS class = object_number(object, CKA_CLASS);
    if (origin == ORIGIN_DERIVE && class != CKO_DATA)
        TRY(inherit_history(base, object));
    TRY(class == CKO_DATA          ? fill_data(object, content)
        : class == CKO_PRIVATE_KEY ? fill_private(access, object, content)
                                   : fill_secret(access, origin, object, content));
    TRY(envelopes_close(access, object));
    *out = TAKE(object);
    return CKR_OK;
}
