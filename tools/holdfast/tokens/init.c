#include "cli/output.h"
#include "cli/verb.h"
#include "escrow/escrow_key.h"
#include "token/pins.h"
#include "tokens/binding_choice.h"
#include "tokens/tokens.h"

static void warn_of_other_pins(const struct invocation *invocation)
{
    AUTO(tokens) tokens = {0};
    size_t with_pin = 0;
    if (tokens_open(invocation, &tokens) != CKR_OK)
        failure_forget();
    for (size_t i = 0; i < tokens.size; i++)
        with_pin += token_has_pin(tokens.items[i]);
    if (with_pin > 1)
        say("'ssh-add -s' tries one PIN on every token, so each use costs those with another PIN "
            "a try. 'holdfast agent load' does not.");
}

/* Leaves `*out` NULL if no token has the label. */
static CK_RV find_labelled(const struct invocation *invocation, const char *label,
                           struct token **out)
{
    AUTO(tokens) tokens = {0};
    TRY(tokens_open(invocation, &tokens));
    for (size_t i = 0; i < tokens.size && !*out; i++)
        if (strcmp(token_label(tokens.items[i]), label) == 0)
            *out = TAKE(tokens.items[i]);
    if (!*out && tokens.damaged > 0)
        return FAIL(CKR_STORE_DAMAGED, "the damaged token may be '%s'; see 'holdfast doctor'",
                    label);
    return CKR_OK;
}

static CK_RV differs(const struct token *token, const char *how)
{
    return FAIL(CKR_FUNCTION_FAILED, "there is already a token '%s', but %s", token_label(token),
                how);
}

/* It tries no PIN. The limit of tries and the binding count only if an option names them. */
static CK_RV check_matches(const struct invocation *invocation, struct token *token)
{
    const struct token_record *record = token_record(token);
    const struct tpm_guard *guard = &record->authorization.guard;
    uint32_t tries = guard->limit;
    bool is_bound_so = false;
    TRY(option_number(invocation, "tries", 1, MAX_PIN_TRIES, &tries));
    TRY(binding_matches(invocation, &record->authorization.binding, &is_bound_so));
    if (guard->kind == GUARD_UNSET)
        return differs(token, "its PIN has not been set; 'holdfast pin reset' sets it");
    if (token_has_pin(token) == (option(invocation, "no-pin") != NULL))
        return differs(token, token_has_pin(token) ? "it has a PIN" : "it has no PIN");
    if (tries != guard->limit)
        return differs(token, "it has another limit of tries");
    if (!is_bound_so)
        return differs(token, "it is not bound like that; 'holdfast bind' changes its binding");
    TRY(escrow_key_check_same(option(invocation, "escrow"), record));
    return tpm_check_parent(token_access(token).tpm);
}

static CK_RV report_new(const struct invocation *invocation, struct token *token)
{
    say("Made token '%s'%s. 'holdfast keygen' puts a key in it.", token_label(token),
        token_has_pin(token) ? "" : ", with no PIN");
    TRY(escrow_say(token_record(token)));
    if (token_has_pin(token))
        warn_of_other_pins(invocation);
    if (!tpm_is_bound(&token_record(token)->authorization.binding))
        return CKR_OK;
    return binding_announce(invocation, token, &token_record(token)->authorization.binding);
}

static CK_RV init(const struct invocation *invocation)
{
    TRY(options_exclude(invocation, "no-pin", "pin-file"));
    const char *label =
        option(invocation, "label") ? option(invocation, "label") : DEFAULT_TOKEN_LABEL;
    AUTO(receipt) receipt = {.wanted = option(invocation, "json") != NULL};
    AUTO(bytes) pin = LOCKED_BYTES;
    OWNED(token) token = NULL;
    if (option(invocation, "if-missing"))
        TRY(find_labelled(invocation, label, &token));
    const bool is_new = token == NULL;
    if (is_new) {
        TRY(token_make(invocation, label, &receipt, &pin, &token));
        TRY(report_new(invocation, token));
    } else {
        TRY(check_matches(invocation, token));
        say("Token '%s' is there already.", label);
    }
    return receipt.wanted ? receipt_add_token(&receipt, token, is_new) : CKR_OK;
}

const struct verb INIT_VERB = {
    .name = "init",
    .summary = "make a token: a set of keys under one PIN",
    .description = "Makes an empty token. 'holdfast keygen' makes the first one by itself, so "
                   "this is for further tokens, or for one with no PIN.\n"
                   "The token's recovery code, which replaces a forgotten or locked PIN, is shown "
                   "once, on standard error. Other programs know it as the SO PIN.\n"
                   "With --pcrs or --pcr-key the token opens only in the right boot state; see "
                   "'holdfast bind'.",
    .options = {OPTION("label", "NAME", "up to 32 bytes; '" DEFAULT_TOKEN_LABEL "' by default"),
                PIN_OPTION, OPTION("no-pin", NULL, "let whoever can read the store use the keys"),
                OPTION("so-pin-file", "FILE", "use this SO PIN in place of a recovery code"),
                OPTION("tries", "N", "wrong PINs in a row that lock the token; 10 by default"),
                ESCROW_OPTION, PCRS_OPTION, PCR_KEY_OPTION, FORCE_BINDING_OPTION,
                OPTION("if-missing", NULL, "succeed if such a token is there already"),
                JSON_OPTION},
    .examples = {{"A second token", "holdfast init --label work"},
                 {"A token for a server's host keys", "sudo holdfast init --label host --no-pin"},
                 {"The same, bound to Secure Boot",
                  "sudo holdfast init --label host --no-pin --pcrs 7"}},
    .run = init,
};
