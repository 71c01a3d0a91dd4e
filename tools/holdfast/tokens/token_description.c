#include "tokens/token_description.h"

#include <stdio.h>

#include "tokens/binding_description.h"
#include "tokens/tokens.h"

const char *token_pin_state(const struct token *token)
{
    const struct token_authorization *authorization = &token_record(token)->authorization;
    const struct pin_tries tries = authorization->user_tries;
    if (authorization->guard.kind == GUARD_UNSET)
        return "unset";
    if (!token_has_pin(token))
        return "none";
    return tries.limit > 0 && tries.failures >= tries.limit ? "locked" : "set";
}

static bool is_unreserved(uint8_t byte)
{
    return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') ||
           (byte >= '0' && byte <= '9') || (byte && strchr("-._~", byte));
}

CK_RV uri_append(struct bytes *uri, const char *lead, struct view content, bool is_text)
{
    TRY(bytes_append(uri, view_of_string(lead)));
    for (size_t i = 0; i < content.size; i++) {
        const uint8_t byte = content.data[i];
        char text[sizeof "%00"];
        snprintf(text, sizeof text, is_text && is_unreserved(byte) ? "%c" : "%%%02X", byte);
        TRY(bytes_append(uri, view_of_string(text)));
    }
    return CKR_OK;
}

CK_RV token_uri(const struct token *token, struct bytes *out)
{
    bytes_clear(out);
    TRY(uri_append(out, "pkcs11:token=", view_of_string(token_label(token)), true));
    return uri_append(out, ";serial=", view_of_string(token_record(token)->serial), true);
}

CK_RV token_write_members(struct json *json, const struct token *token,
                          const struct fingerprint *escrow_key)
{
    const struct token_record *record = token_record(token);
    const struct pin_tries tries = record->authorization.user_tries;
    AUTO(bytes) uri = {0};
    TRY(token_uri(token, &uri));
    json_string(json, "label", record->label);
    json_string(json, "serial", record->serial);
    json_number(json, "slot", (uint64_t)record->slot);
    json_string(json, "pin", token_pin_state(token));
    if (tries.limit > 0)
        json_number(json, "tries_left",
                    tries.failures < tries.limit ? tries.limit - tries.failures : 0);
    else
        json_string(json, "tries_left", NULL);
    json_string(json, "escrow_key", *escrow_key->text ? escrow_key->text : NULL);
    binding_write_json(json, &record->authorization.binding);
    json_text(json, "uri", VIEW(uri));
    return CKR_OK;
}
