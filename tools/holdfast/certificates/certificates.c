#include "certificates/certificates.h"

#include <stdio.h>

#include "cli/output.h"
#include "cli/question.h"
#include "keys/usage.h"
#include "object/make.h"
#include "object/persist.h"

enum {
    SIGNING = USAGE_DIGITAL_SIGNATURE | USAGE_NON_REPUDIATION | USAGE_KEY_CERT_SIGN | USAGE_CRL_SIGN
};

/* The standard's tables. That for private keys predates decapsulation, which mirrors its twin. */
static const struct {
    uint32_t key_usage;
    CK_FLAGS usage;
} STANDARD_USAGE[] = {
    {SIGNING, CKF_SIGN | CKF_SIGN_RECOVER},
    {USAGE_DATA_ENCIPHERMENT, CKF_DECRYPT},
    {USAGE_KEY_AGREEMENT, CKF_DERIVE | CKF_DECAPSULATE},
    {USAGE_KEY_ENCIPHERMENT, CKF_UNWRAP | CKF_DECAPSULATE},
};

CK_FLAGS certificate_usage(const struct certificate_facts *facts, CK_KEY_TYPE type, bool strict)
{
    if (!facts->limits_usage)
        return usage_default(type);
    CK_FLAGS usage = 0;
    for (size_t i = 0; i < LENGTH(STANDARD_USAGE); i++)
        if (facts->usage & STANDARD_USAGE[i].key_usage)
            usage |= STANDARD_USAGE[i].usage;
    /* Programs open a message's key with C_Decrypt or C_DeriveKey, whatever the bit is called. */
    if (!strict && (facts->usage & (USAGE_KEY_ENCIPHERMENT | USAGE_DATA_ENCIPHERMENT)))
        usage |= type == CKK_RSA ? CKF_DECRYPT : CKF_DERIVE;
    return usage;
}

bool certificate_is_for(struct view der, const struct public_key *key)
{
    struct public_key certified;
    return certificate_public_key(der, &certified) == CKR_OK && public_key_equal(&certified, key);
}

/* With no `id` it gets the one that its key would get. */
static CK_RV make_object(struct token *token, struct view der, struct view label,
                         const struct view *id, struct object_list *out)
{
    AUTO(certificate_facts) facts = {0};
    AUTO(attributes) template = {0};
    TRY(certificate_describe(der, &facts));
    TRY(template_begin(CKO_CERTIFICATE, "", &template));
    TRY(attributes_put_bytes(&template, CKA_LABEL, label));
    TRY(attributes_put_bytes(&template, CKA_ID, id ? *id : VIEW(facts.key_identifier)));
    TRY(attributes_put_number(&template, CKA_CERTIFICATE_TYPE, CKC_X_509));
    TRY(attributes_put_bytes(&template, CKA_VALUE, der));
    TRY(attributes_put_bytes(&template, CKA_SUBJECT, VIEW(facts.subject)));
    TRY(attributes_put_bytes(&template, CKA_ISSUER, VIEW(facts.issuer)));
    TRY(attributes_put_bytes(&template, CKA_SERIAL_NUMBER, VIEW(facts.serial)));

    const struct token_access access = token_access(token);
    OWNED(object) object = NULL;
    TRY(object_create(&access, &template, &object));
    return object_list_add(out, object);
}

static bool any_has(const struct object_list *objects, CK_ATTRIBUTE_TYPE type, struct view content)
{
    for (size_t i = 0; i < objects->size; i++)
        if (view_equal(object_bytes(objects->items[i], type), content))
            return true;
    return false;
}

CK_RV certificate_for_key(struct token *token, struct view der, const struct object *key,
                          struct object_list *out)
{
    const struct view id = object_bytes(key, CKA_ID);
    AUTO(object_list) stored = {0};
    TRY(objects_with(token, CKA_ID, id, &stored));
    if (any_has(&stored, CKA_VALUE, der))
        return CKR_OK;
    return make_object(token, der, object_bytes(key, CKA_LABEL), &id, out);
}

CK_RV certificate_alone(struct token *token, struct view der, const char *label, bool issuer,
                        struct object_list *out)
{
    AUTO(object_list) stored = {0};
    TRY(objects_of_class(token, CKO_CERTIFICATE, &stored, NULL));
    if (any_has(&stored, CKA_VALUE, der))
        return CKR_OK;
    if (!issuer)
        return make_object(token, der, view_of_string(label), NULL, out);
    for (unsigned number = 1;; number++) {
        char text[MAX_LABEL_SIZE + 32];
        snprintf(text, sizeof text, "%.*s issuer %u", MAX_LABEL_SIZE, label, number);
        AUTO(object_list) named = {0};
        TRY(objects_with(token, CKA_LABEL, view_of_string(text), &named));
        if (named.size == 0 && !any_has(out, CKA_LABEL, view_of_string(text)))
            return make_object(token, der, view_of_string(text), NULL, out);
    }
}

CK_RV key_certificates(struct token *token, const struct object *key, struct object_list *out)
{
    AUTO(object_list) companions = {0};
    TRY(key_companions(token, key, &companions));
    for (size_t i = 0; i < companions.size; i++)
        if (object_number(companions.items[i], CKA_CLASS) == CKO_CERTIFICATE)
            TRY(object_list_add(out, companions.items[i]));
    return CKR_OK;
}

CK_RV certificates_confirm(const struct invocation *invocation, const struct object_list *old)
{
    TRY(objects_check_destroyable(old));
    for (size_t i = 0; i < old->size; i++) {
        AUTO(certificate_facts) facts = {0};
        TRY(certificate_describe(object_bytes(old->items[i], CKA_VALUE), &facts));
        TRY(confirm(invocation, NULL, "Replace the key's certificate (%s, until %s)?",
                    facts.subject_text, facts.expires));
    }
    return CKR_OK;
}

CK_RV certificates_replace(struct token *token, const struct object_list *old,
                           const struct object_list *fresh)
{
    const struct token_access access = token_access(token);
    AUTO(store_lock) lock = {0};
    TRY(token_lock_store(token, &lock, NULL));
    TRY(objects_insert(&access, fresh->items, fresh->size));
    return objects_delete(token, old);
}
