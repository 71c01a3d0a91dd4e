/*
 * The JSON object that `init`, `keygen` and `import` print with --json. A new token's recovery code
 * goes out first, before the token is saved, so the script has it even if the verb then fails.
 */
#pragma once

#include "cli/json.h"
#include "token/token.h"

/* Starts with only `wanted` set. */
struct receipt {
    bool wanted; /* --json was given */
    struct json json;
};

/* Ends the object, if it was begun. */
void receipt_clear(struct receipt *receipt);

/* Begins the object with the code. Call it before the code takes effect. */
MUST_USE CK_RV receipt_add_code(struct receipt *receipt, const char *token_label, struct view code);

/* Writes the members that all three verbs have. `created` is false if nothing was to be done. */
MUST_USE CK_RV receipt_add_token(struct receipt *receipt, const struct token *token, bool created);
