/* Choosing one token, and logging in to it. */
#include "tokens.h"

#include <stdio.h>

#include "ask.h"
#include "talk.h"
#include "token/login.h"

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
