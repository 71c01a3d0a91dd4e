/* Choosing one token or TPM, and logging in to it. */
#include "tokens/tokens.h"

#include <stdio.h>

#include "base/settings.h"
#include "cli/output.h"
#include "cli/question.h"
#include "token/pins.h"

static CK_RV refuse_to_guess(const struct tokens *tokens)
{
    enum {
        MOST_NAMED = 4
    };
    char names[MOST_NAMED * (TOKEN_LABEL_SIZE + sizeof ", ''")] = "";
    for (size_t i = 0; i < tokens->size && i < MOST_NAMED; i++) {
        const size_t used = strlen(names);
        snprintf(names + used, sizeof names - used, "%s'%s'", i > 0 ? ", " : "",
                 token_label(tokens->items[i]));
    }
    return FAIL(CKR_USAGE, "there are several tokens (%s%s); choose one with --token", names,
                tokens->size > MOST_NAMED || tokens->damaged > 0 ? " and more" : "");
}

static CK_RV take_only(const struct invocation *invocation, struct tokens *tokens,
                       struct token **out)
{
    if (tokens->size == 0)
        return FAIL(CKR_NOT_FOUND, "there is no token yet in %s; 'holdfast init' makes one",
                    store_path(invocation->store));
    if (option(invocation, "token") && tokens->size > 1)
        return FAIL(CKR_USAGE, "several tokens have that label; give --token a serial from "
                               "'holdfast list'");
    if (!option(invocation, "token") && tokens->size + tokens->damaged > 1)
        return refuse_to_guess(tokens);
    *out = TAKE(tokens->items[0]);
    return CKR_OK;
}

CK_RV token_choose(const struct invocation *invocation, struct token **out)
{
    AUTO(tokens) tokens = {0};
    TRY(tokens_open(invocation, &tokens));
    return take_only(invocation, &tokens, out);
}

CK_RV tokens_open_tpm(const struct invocation *invocation, struct tpm **out)
{
    AUTO(tokens) tokens = {0};
    TRY(tokens_open(invocation, &tokens));
    const char *tcti = settings_tcti(tokens.size > 0 ? token_record(tokens.items[0])->tcti : NULL);
    for (size_t i = 1; i < tokens.size; i++)
        if (strcmp(tcti, settings_tcti(token_record(tokens.items[i])->tcti)) != 0)
            return FAIL(CKR_USAGE, "the tokens name different TPMs; choose one with --token");
    return tpm_open(tcti, NULL, NULL, out);
}

CK_RV token_ask_pin(const struct invocation *invocation, struct token *token, struct bytes *pin)
{
    TRY(login_check_boot_state(login_of(token)));
    if (!token_has_pin(token))
        return CKR_OK;
    if (token_record(token)->authorization.guard.kind == GUARD_UNSET)
        return FAIL(CKR_USER_PIN_NOT_INITIALIZED,
                    "token '%s' has no user PIN yet; 'holdfast pin reset' sets one",
                    token_label(token));
    char what[96];
    snprintf(what, sizeof what, "PIN for token '%s'", token_label(token));
    return ask_secret(invocation, "pin-file", what, pin);
}

CK_RV token_unlock_keeping_pin(const struct invocation *invocation, struct token *token,
                               struct bytes *pin)
{
    TRY(token_ask_pin(invocation, token, pin));
    return token_login(token, CKU_USER, VIEW(*pin));
}

CK_RV token_unlock(const struct invocation *invocation, struct token *token)
{
    if (login_state(login_of(token)) == LOGIN_USER)
        return CKR_OK;
    AUTO(bytes) pin = LOCKED_BYTES;
    return token_unlock_keeping_pin(invocation, token, &pin);
}
