#include "cli/output.h"
#include "cli/verb.h"
#include "escrow/escrow_key.h"
#include "token/login.h"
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

static CK_RV init(const struct invocation *invocation)
{
    TRY(options_exclude(invocation, "no-pin", "pin-file"));
    const char *label =
        option(invocation, "label") ? option(invocation, "label") : DEFAULT_TOKEN_LABEL;
    OWNED(token) token = NULL;
    TRY(token_make(invocation, label, &token));
    say("Made token '%s'%s. 'holdfast keygen' puts a key in it.", label,
        token_has_pin(token) ? "" : ", with no PIN");
    TRY(escrow_say(token_record(token)));
    if (token_has_pin(token))
        warn_of_other_pins(invocation);
    const struct tpm_binding *binding = &token_record(token)->authorization.binding;
    if (!tpm_is_bound(binding))
        return CKR_OK;
    binding_announce(label, binding);
    /* A PCR may have changed while the PIN was being typed. */
    return option(invocation, "force") ? CKR_OK : token_check_boot_state(token);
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
                ESCROW_OPTION, PCRS_OPTION, PCR_KEY_OPTION, FORCE_BINDING_OPTION},
    .examples = {{"A second token", "holdfast init --label work"},
                 {"A token for a server's host keys", "sudo holdfast init --label host --no-pin"},
                 {"The same, bound to Secure Boot",
                  "sudo holdfast init --label host --no-pin --pcrs 7"}},
    .run = init,
};
