#include "tokens.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "ask.h"
#include "talk.h"
#include "token/login.h"

const char *token_label(const struct token *token)
{
    return token_record(token)->label;
}

bool token_has_pin(const struct token *token)
{
    return token_record(token)->pins.guard.kind != GUARD_NONE;
}

void tokens_clear(struct tokens *tokens)
{
    for (size_t i = 0; i < tokens->size; i++)
        if (tokens->items[i])
            token_close(tokens->items[i]);
    free(tokens->items);
    *tokens = (struct tokens){0};
}

static bool is_named(const struct token *token, const char *name)
{
    return strcmp(token_label(token), name) == 0 || strcmp(token_record(token)->serial, name) == 0;
}

static CK_RV add_token(struct store *store, int64_t slot, const char *name, struct tokens *out)
{
    OWNED(token) token = NULL;
    const CK_RV rv = token_open(store, slot, &token);
    if (rv == CKR_STORE_DAMAGED) {
        say("holdfast: passing over the token in slot %" PRId64 ": %s", slot, explain(rv));
        out->damaged++;
        return CKR_OK;
    }
    if (rv == CKR_OK && (!name || is_named(token, name)))
        out->items[out->size++] = TAKE(token);
    return rv == CKR_SLOT_ID_INVALID ? CKR_OK : rv;
}

CK_RV tokens_open(const struct call *call, struct tokens *out)
{
    const char *name = option(call, "token");
    AUTO(ids) slots = {0};
    TRY(store_slots(call->store, &slots));
    out->items = calloc(slots.size + 1, sizeof(struct token *));
    if (!out->items)
        return CKR_HOST_MEMORY;
    for (size_t i = 0; i < slots.size; i++)
        TRY(add_token(call->store, slots.items[i], name, out));
    if (out->size == 0 && out->damaged > 0)
        return FAIL(CKR_STORE_DAMAGED, "the token cannot be read; restore the store from a backup");
    if (out->size == 0 && name)
        return FAIL(CKR_NOT_FOUND, "there is no token '%s'; 'holdfast list' shows the tokens",
                    name);
    return CKR_OK;
}

static CK_RV take_only(const struct call *call, struct tokens *tokens, struct token **out)
{
    if (tokens->size == 0)
        return FAIL(CKR_NOT_FOUND, "there is no token yet in %s; 'holdfast init' makes one",
                    store_path(call->store));
    if (option(call, "token") && tokens->size > 1)
        return FAIL(CKR_USAGE, "several tokens have that label; give --token a serial from "
                               "'holdfast list'");
    if (!option(call, "token") && tokens->size + tokens->damaged > 1)
        return FAIL(CKR_USAGE, "there are several tokens; choose one, as in --token '%s'",
                    token_label(tokens->items[0]));
    *out = TAKE(tokens->items[0]);
    return CKR_OK;
}

CK_RV token_choose(const struct call *call, struct token **out)
{
    AUTO(tokens) tokens = {0};
    TRY(tokens_open(call, &tokens));
    return take_only(call, &tokens, out);
}

CK_RV token_choose_or_make(const struct call *call, struct token **out)
{
    AUTO(ids) slots = {0};
    TRY(store_slots(call->store, &slots));
    if (slots.size > 0)
        return token_choose(call, out);
    const char *label = option(call, "token");
    say("There is no token yet, so this makes one. Its PIN will guard all the keys in it.");
    return token_make(call, label ? label : DEFAULT_TOKEN_LABEL, out);
}

CK_RV token_ask_pin(const struct call *call, struct token *token, struct bytes *pin)
{
    if (!token_has_pin(token))
        return CKR_OK;
    if (token_record(token)->pins.guard.kind == GUARD_UNSET)
        return FAIL(CKR_USER_PIN_NOT_INITIALIZED,
                    "token '%s' has no user PIN yet; 'holdfast pin reset' sets one",
                    token_label(token));
    char what[96];
    snprintf(what, sizeof what, "PIN for token '%s'", token_label(token));
    return ask_secret(call, "pin-file", what, pin);
}

CK_RV token_unlock_keeping_pin(const struct call *call, struct token *token, struct bytes *pin)
{
    TRY(token_ask_pin(call, token, pin));
    return token_login(token, CKU_USER, VIEW(*pin));
}

CK_RV token_unlock(const struct call *call, struct token *token)
{
    if (token_login_state(token) == ROLE_USER)
        return CKR_OK;
    AUTO(bytes) pin = LOCKED_BYTES;
    return token_unlock_keeping_pin(call, token, &pin);
}
