/* What the tool tells of a token, apart from its keys. None of this needs the TPM. */
#pragma once

#include "cli/json.h"
#include "crypto/ssh_key.h"
#include "token/token.h"

/* "set", "locked", "none" or "unset", as last seen. */
const char *token_pin_state(const struct token *token);

/* Replaces `out` with the token's RFC 7512 URI. */
MUST_USE CK_RV token_uri(const struct token *token, struct bytes *out);

/* Appends `lead`, such as ";id=", and `content` in percent-encoding. Text keeps what it may. */
MUST_USE CK_RV uri_append(struct bytes *uri, const char *lead, struct view content, bool is_text);

/* Writes into a JSON object that is open. `escrow_key` is empty for a token with no escrow. */
MUST_USE CK_RV token_write_members(struct json *json, const struct token *token,
                                   const struct fingerprint *escrow_key);
