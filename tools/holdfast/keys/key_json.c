#include "keys/key_json.h"

#include "keys/description.h"
#include "keys/usage.h"

static const char *const ENFORCERS[] = {
    [REAUTHENTICATION_NONE] = "none",
    [REAUTHENTICATION_BY_TPM] = "tpm",
    [REAUTHENTICATION_AFTER_WINDOW] = "window",
    [REAUTHENTICATION_BY_MODULE] = "module",
};

static void write_key_facts(struct json *json, const struct description *description)
{
    json_string(json, "computes", residence_name(description->residence));
    json_flag(json, "born_in_tpm", description->born_in_tpm);
    json_flag(json, "needs_login", description->needs_login);
    json_string(json, "reauthentication", ENFORCERS[description->reauthentication]);
    if (description->pin_window > 0)
        json_number(json, "pin_window", description->pin_window);
    else
        json_string(json, "pin_window", NULL);
    json_begin_array(json, "usage");
    CK_FLAGS rest = description->usage;
    for (const char *word; (word = usage_next_word(&rest));)
        json_string(json, NULL, word);
    json_end_array(json);
    json_flag(json, "recoverable", description->recoverable);
}

CK_RV object_write_json(struct json *json, const char *name, struct token *token,
                        const struct object *object)
{
    AUTO(description) description = {0};
    AUTO(bytes) uri = {0};
    TRY(object_describe(token, object, &description));
    TRY(object_uri(token, object, &uri));
    json_begin_object(json, name);
    json_text(json, "label", object_bytes(object, CKA_LABEL));
    json_hex(json, "id", object_bytes(object, CKA_ID));
    json_string(json, "type", description.type.text);
    json_string(json, "fingerprint",
                *description.fingerprint.text ? description.fingerprint.text : NULL);
    if (description.is_key)
        write_key_facts(json, &description);
    if (description.has_certificate) {
        json_begin_object(json, "certificate");
        json_string(json, "subject", description.certificate.subject_text);
        json_string(json, "expires", description.certificate.expires);
        json_end_object(json);
    } else {
        json_string(json, "certificate", NULL);
    }
    json_text(json, "uri", VIEW(uri));
    json_end_object(json);
    return CKR_OK;
}
