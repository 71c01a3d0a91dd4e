#include "object/read.h"

#include "object/computed.h"
#include "object/envelopes.h"
#include "object/key.h"
#include "object/keyring.h"
#include "object/rules.h"

static CK_RV stored_value(const struct object *object, struct attribute *out)
{
    const struct attribute *stored = attributes_find(&object->record.attributes, out->type);
    if (stored)
        return bytes_set(&out->content, VIEW(stored->content));
    if (out->kind == KIND_NUMBER)
        return bytes_append_u64(&out->content, number_to_portable(CK_UNAVAILABLE_INFORMATION));
    return bytes_resize(&out->content, out->kind == KIND_FLAG ? 1 : 0);
}

static CK_RV read_content(const struct token_access *access, const struct object *object,
                          const struct rule *rule, struct attribute *out)
{
    const CK_ATTRIBUTE_TYPE type = rule->type;
    if (rule->flags & SECRET) {
        out->content.locked = true;
        return key_revealable(object) ? secret_part(access, object, type, &out->content)
                                      : CKR_ATTRIBUTE_SENSITIVE;
    }
    if (rule->flags & COMPUTED)
        return computed_value(access, object, type, &out->content);
    if (type == CKA_VALUE && !attributes_find(&object->record.attributes, type))
        return envelopes_open_secret(access, object, &out->content);
    if (type == CKA_ALLOWED_MECHANISMS && object_bytes(object, type).size == 0 &&
        access->usable_mechanisms)
        return access->usable_mechanisms(access, object, &out->content);
    /* Where the module asks for the PIN, the application must not be told to. */
    if (type == CKA_ALWAYS_AUTHENTICATE && !key_announces_reauthentication(access, object))
        return bytes_resize(&out->content, 1);
    if (type == CKA_HOLDFAST_PIN_WINDOW)
        return bytes_append_u64(&out->content, key_pin_window(object));
    if (type == CKA_TRUSTED && keyring_has(access->keyring, TOKEN_KEY))
        TRY(envelopes_check_trust(access, object));
    return stored_value(object, out);
}

CK_RV object_read(const struct token_access *access, const struct object *object,
                  CK_ATTRIBUTE_TYPE type, struct attribute *out)
{
    struct layout layout;
    TRY(layout_of(&object->record.attributes, &layout));
    const struct rule *rule = layout_rule(&layout, type);
    if (!rule)
        return CKR_ATTRIBUTE_TYPE_INVALID;
    out->type = type;
    out->kind = format_kind(rule->format);
    const CK_RV rv = read_content(access, object, rule, out);
    if (rv != CKR_OK)
        attribute_clear(out);
    return rv;
}

CK_RV object_matches(const struct token_access *access, const struct object *object,
                     const struct attributes *wanted, bool *matches)
{
    *matches = true;
    for (size_t i = 0; i < wanted->size && *matches; i++) {
        AUTO(attribute) actual = {0};
        const CK_RV rv = object_read(access, object, wanted->items[i].type, &actual);
        *matches = rv == CKR_OK && view_equal(VIEW(actual.content), VIEW(wanted->items[i].content));
        if (rv != CKR_OK && rv != CKR_ATTRIBUTE_TYPE_INVALID && rv != CKR_ATTRIBUTE_SENSITIVE)
            return rv;
    }
    return CKR_OK;
}
