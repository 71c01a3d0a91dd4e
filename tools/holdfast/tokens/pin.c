#include "cli/output.h"
#include "cli/question.h"
#include "cli/verb.h"
#include "token/pins.h"
#include "tokens/recovery_code.h"

static void say_what_stays_open(bool had_pin)
{
    say("An agent that is unlocked stays so, until 'holdfast agent lock'. Other programs that have "
        "logged in keep the keys until they end.");
    if (had_pin)
        say("If somebody has used the old PIN on this machine, no new PIN shuts them out. Make a "
            "new token with 'holdfast init', and replace the keys.");
    else
        say("A backup from before opens every key of the token with no PIN, even later keys.");
}

static CK_RV change_user_pin(const struct invocation *invocation, struct token *token)
{
    AUTO(bytes) old_pin = LOCKED_BYTES;
    AUTO(bytes) new_pin = LOCKED_BYTES;
    const bool had_pin = token_has_pin(token);
    TRY(token_ask_pin(invocation, token, &old_pin));
    /* A person should hear of a wrong PIN before typing a new one twice. */
    if (!option(invocation, "new-pin-file")) {
        TRY(token_login(token, CKU_USER, VIEW(old_pin)));
        (void)login_logout(login_of(token));
    }
    TRY(ask_new_secret(invocation, "new-pin-file", "PIN", MIN_PIN_SIZE, MAX_PIN_SIZE, &new_pin));

    PROGRESS("Changing the PIN in the TPM");
    TRY(token_change_pin(token, CKU_USER, VIEW(old_pin), VIEW(new_pin)));
    say("Token '%s' has its new PIN.", token_label(token));
    say_what_stays_open(had_pin);
    return CKR_OK;
}

static CK_RV change_so_pin(const struct invocation *invocation, struct token *token)
{
    const bool chosen = option(invocation, "new-pin-file") != NULL;
    const char *what = chosen ? "SO PIN" : "recovery code";
    AUTO(bytes) old_pin = LOCKED_BYTES;
    AUTO(bytes) new_pin = LOCKED_BYTES;
    TRY(recovery_login(invocation, token, &old_pin));
    if (chosen) {
        TRY(ask_new_secret(invocation, "new-pin-file", what, MIN_PIN_SIZE, MAX_PIN_SIZE, &new_pin));
    } else {
        TRY(recovery_make(&new_pin));
        TRY(recovery_show(token_label(token), VIEW(new_pin)));
    }

    PROGRESS("Changing the %s in the TPM", what);
    const CK_RV rv = token_change_so_pin(token, VIEW(old_pin), VIEW(new_pin),
                                         chosen ? SO_PIN_CHOSEN : SO_PIN_RECOVERY_CODE);
    if (rv == CKR_OK)
        say("Token '%s' has its new %s. Backups from before still take the old one.",
            token_label(token), what);
    else
        say("The change did not finish. Keep the old recovery code too.");
    return rv;
}

static CK_RV pin_change(const struct invocation *invocation)
{
    const bool so = option(invocation, "so") != NULL;
    if (option(invocation, so ? "pin-file" : "so-pin-file"))
        return FAIL(CKR_USAGE, "--so goes with --so-pin-file, and a change of the PIN with "
                               "--pin-file");
    OWNED(token) token = NULL;
    TRY(token_choose(invocation, &token));
    TRY(store_check_writable(invocation->store));
    return so ? change_so_pin(invocation, token) : change_user_pin(invocation, token);
}

static CK_RV pin_reset(const struct invocation *invocation)
{
    OWNED(token) token = NULL;
    TRY(token_choose(invocation, &token));
    TRY(store_check_writable(invocation->store));

    AUTO(bytes) so_pin = LOCKED_BYTES;
    AUTO(bytes) new_pin = LOCKED_BYTES;
    TRY(recovery_login(invocation, token, &so_pin));
    TRY(ask_new_secret(invocation, "new-pin-file", "PIN", MIN_PIN_SIZE, MAX_PIN_SIZE, &new_pin));

    const enum guard_kind before = token_record(token)->authorization.guard.kind;
    PROGRESS("Setting the PIN in the TPM");
    TRY(token_reset_pin(token, VIEW(new_pin)));
    say("Token '%s' has its new PIN, and all its keys.", token_label(token));
    if (before != GUARD_UNSET)
        say_what_stays_open(before != GUARD_NONE);
    return CKR_OK;
}

#define NEW_PIN_OPTION OPTION("new-pin-file", "FILE", "read the new PIN from FILE")

const struct verb PIN_CHANGE_VERB = {
    .name = "pin change",
    .summary = "change a token's PIN",
    .description = "Changes a token's PIN, given the present one. A token that has no PIN gets "
                   "one, which cannot be removed again. A PIN is 4 to 128 bytes long.\n"
                   "With --so it replaces the recovery code, given the present one, by a new "
                   "random code or by the SO PIN in --new-pin-file.",
    .options = {OPTION("pin-file", "FILE", "read the present PIN from FILE; - is standard input"),
                NEW_PIN_OPTION, OPTION("so", NULL, "change the recovery code instead"),
                SO_PIN_OPTION, TOKEN_OPTION},
    .examples = {{"At the terminal", "holdfast pin change"},
                 {"From two lines of standard input",
                  "cat old new | holdfast pin change --pin-file - --new-pin-file -"},
                 {"When someone has seen the recovery code", "holdfast pin change --so"}},
    .run = pin_change,
};

const struct verb PIN_RESET_VERB = {
    .name = "pin reset",
    .summary = "replace a forgotten or locked PIN, with the recovery code",
    .description = "Sets a new PIN, given the token's recovery code, in either case and with or "
                   "without its dashes. It unlocks a locked token, and no key is lost. The code "
                   "stays valid.",
    .options = {SO_PIN_OPTION, NEW_PIN_OPTION, TOKEN_OPTION},
    .examples = {{"At the terminal", "holdfast pin reset"},
                 {"From a script",
                  "holdfast pin reset --so-pin-file code.txt --new-pin-file new.txt"}},
    .run = pin_reset,
};
