#include "migrate/tpm2_pkcs11_format.h"

#include "base/text.h"
#include "crypto/envelope.h"
#include "migrate/tpm2_pkcs11_yaml.h"

enum {
    AUTH_DIGEST_SIZE = 16,
    NONCE_DIGITS = 24,
    TAG_DIGITS = 32,
};

static bool is(struct view text, const char *word)
{
    return view_equal(text, view_of_string(word));
}

static CK_RV append_hex(struct view digits, struct bytes *out)
{
    const size_t start = out->size;
    TRY(bytes_resize(out, start + digits.size / 2));
    if (digits.size > 0 && (digits.size < 2 || !text_unhex(digits, out->data + start)))
        return FAIL(CKR_DATA_INVALID, "one of its values is not hexadecimal");
    return CKR_OK;
}

static CK_RV read_content(const struct tpm2_pkcs11_entry *entry, struct bytes *out)
{
    bool flag;
    uint64_t number;
    switch (entry->kind) {
    case KIND_FLAG:
        TRY(tpm2_pkcs11_yaml_flag(entry->text, &flag));
        return bytes_set(out, view_of(&(uint8_t){flag}, 1));
    case KIND_NUMBER:
        TRY(tpm2_pkcs11_yaml_number(entry->text, &number));
        return bytes_append_u64(out, number);
    case KIND_BYTES:
        return append_hex(entry->text, out);
    default:
        return bytes_set(out, entry->text);
    }
}

static CK_RV visit_attribute(const struct tpm2_pkcs11_entry *entry, void *context)
{
    struct attributes *set = context;
    uint64_t type;
    TRY(tpm2_pkcs11_yaml_number(entry->key, &type));
    /* That module writes some attributes twice, and reads the first. */
    if (type > UINT32_MAX || attributes_find(set, (CK_ATTRIBUTE_TYPE)type))
        return CKR_OK;
    AUTO(attribute) attribute = {.type = (CK_ATTRIBUTE_TYPE)type, .kind = entry->kind};
    TRY(read_content(entry, &attribute.content));
    return attributes_adopt(set, &attribute);
}

CK_RV tpm2_pkcs11_attributes_parse(struct view yaml, struct attributes *out)
{
    return tpm2_pkcs11_yaml_visit(yaml, visit_attribute, out);
}

/* "tcti" is not read: a TCTI can name a library or a command, and this file is untrusted. */
static CK_RV visit_token_setting(const struct tpm2_pkcs11_entry *entry, void *context)
{
    struct tpm2_pkcs11_token_config *config = context;
    if (is(entry->key, "token-init"))
        return tpm2_pkcs11_yaml_flag(entry->text, &config->initialised);
    if (is(entry->key, "empty-user-pin"))
        return tpm2_pkcs11_yaml_flag(entry->text, &config->empty_pin);
    return CKR_OK;
}

CK_RV tpm2_pkcs11_token_config_parse(struct view yaml, struct tpm2_pkcs11_token_config *out)
{
    *out = (struct tpm2_pkcs11_token_config){0};
    return tpm2_pkcs11_yaml_visit(yaml, visit_token_setting, out);
}

struct parent_config {
    bool transient;
    struct bytes template_name;
    struct bytes resource;
};

static void parent_config_clear(struct parent_config *config)
{
    bytes_clear(&config->template_name);
    bytes_clear(&config->resource);
}

static CK_RV visit_parent_setting(const struct tpm2_pkcs11_entry *entry, void *context)
{
    struct parent_config *config = context;
    if (is(entry->key, "transient"))
        return tpm2_pkcs11_yaml_flag(entry->text, &config->transient);
    if (is(entry->key, "template-name"))
        return bytes_set(&config->template_name, entry->text);
    if (is(entry->key, "esys-tr"))
        return append_hex(entry->text, &config->resource);
    return CKR_OK;
}

CK_RV tpm2_pkcs11_parent_parse(struct view yaml, struct tpm2_pkcs11_parent *out)
{
    AUTO(parent_config) config = {0};
    *out = (struct tpm2_pkcs11_parent){0};
    TRY(tpm2_pkcs11_yaml_visit(yaml, visit_parent_setting, &config));
    if (!config.transient)
        return tpm_parent_from_resource(VIEW(config.resource), &out->persistent);
    const struct view name = VIEW(config.template_name);
    if (is(name, "tpm2-tools-default"))
        out->template.rsa = true;
    else if (is(name, "tss2-engine-key"))
        out->template.no_lockout = out->rsa_without_p256 = true;
    else if (!is(name, "tpm2-tools-ecc-default"))
        return FAIL(CKR_DATA_INVALID, "its parent key is made from an unknown template");
    return CKR_OK;
}

/* The salt and the auth value are both hex digits that are used as they stand. */
CK_RV tpm2_pkcs11_pin_auth(struct view pin, struct view salt, struct tpm_auth *out)
{
    AUTO(digest) digest = {0};
    TRY(hash_parts(HASH_SHA256, PARTS(pin, salt), &digest));
    text_hex(view_of(digest.data, AUTH_DIGEST_SIZE), (char *)out->data);
    out->size = (size_t)2 * AUTH_DIGEST_SIZE;
    return CKR_OK;
}

CK_RV tpm2_pkcs11_wrapping_key(struct view unsealed, struct secret *out)
{
    if (unsealed.size != 2 * sizeof out->data || !text_unhex(unsealed, out->data))
        return FAIL(CKR_DATA_INVALID, "what its PIN unseals is not a wrapping key");
    return CKR_OK;
}

/* It reads nonce:tag:ciphertext, and is otherwise one of our own envelopes with no context. */
CK_RV tpm2_pkcs11_envelope_open(const struct secret *key, struct view envelope, struct bytes *out)
{
    const size_t tag = NONCE_DIGITS + 1;
    const size_t ciphertext = tag + TAG_DIGITS + 1;
    /* Before 1.9 the module stored the text's terminator too, and no upgrade takes it off. */
    if (envelope.size > 0 && envelope.data[envelope.size - 1] == '\0')
        envelope.size--;
    if (envelope.size < ciphertext || envelope.data[tag - 1] != ':' ||
        envelope.data[ciphertext - 1] != ':')
        return FAIL(CKR_DATA_INVALID, "its encrypted part is missing or malformed");
    AUTO(bytes) ours = {0};
    TRY(append_hex(view_of(envelope.data, NONCE_DIGITS), &ours));
    TRY(append_hex(view_after(envelope, ciphertext), &ours));
    TRY(append_hex(view_of(envelope.data + tag, TAG_DIGITS), &ours));
    const CK_RV rv = envelope_open(key, NO_BYTES, VIEW(ours), out);
    if (rv == CKR_ENCRYPTED_DATA_INVALID)
        return FAIL(CKR_DATA_INVALID, "its encrypted part does not open with the token's key");
    return rv;
}
