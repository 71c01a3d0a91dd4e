#include <stdio.h>

#include "ask.h"
#include "talk.h"
#include "token/login.h"
#include "tokens.h"
#include "verbs.h"

static CK_RV ask_so_pin(const struct call *call, const char *file_option, struct token *token,
                        struct bytes *pin)
{
    char what[96];
    snprintf(what, sizeof what, "recovery code (SO PIN) for token '%s'", token_label(token));
    return ask_secret(call, file_option, what, pin);
}

static CK_RV pin_change(const struct call *call)
{
    const bool so = option(call, "so") != NULL;
    const CK_USER_TYPE user = so ? CKU_SO : CKU_USER;
    const char *what = so ? "SO PIN" : "PIN";
    OWNED(token) token = NULL;
    TRY(token_choose(call, &token));
    TRY(store_check_writable(call->store));

    AUTO(bytes) old_pin = LOCKED_BYTES;
    AUTO(bytes) new_pin = LOCKED_BYTES;
    TRY(so ? ask_so_pin(call, "pin-file", token, &old_pin) : token_ask_pin(call, token, &old_pin));
    /* A person should hear of a wrong PIN before typing a new one twice. */
    if (!option(call, "new-pin-file")) {
        TRY(token_login(token, user, VIEW(old_pin)));
        token_logout(token);
    }
    TRY(ask_new_secret(call, "new-pin-file", what, MIN_PIN_SIZE, MAX_PIN_SIZE, &new_pin));

    PROGRESS("Changing the %s in the TPM", what);
    TRY(token_change_pin(token, user, VIEW(old_pin), VIEW(new_pin)));
    say("Token '%s' has its new %s.", token_label(token), what);
    return CKR_OK;
}

static CK_RV pin_reset(const struct call *call)
{
    OWNED(token) token = NULL;
    TRY(token_choose(call, &token));
    TRY(store_check_writable(call->store));

    AUTO(bytes) so_pin = LOCKED_BYTES;
    AUTO(bytes) new_pin = LOCKED_BYTES;
    TRY(ask_so_pin(call, "so-pin-file", token, &so_pin));
    TRY(token_login(token, CKU_SO, VIEW(so_pin)));
    TRY(ask_new_secret(call, "pin-file", "PIN", MIN_PIN_SIZE, MAX_PIN_SIZE, &new_pin));

    PROGRESS("Setting the PIN in the TPM");
    TRY(token_reset_pin(token, VIEW(new_pin)));
    say("Token '%s' has its new PIN, and all its keys.", token_label(token));
    return CKR_OK;
}

const struct verb PIN_CHANGE_VERB = {
    .name = "pin change",
    .summary = "change a token's PIN",
    .description = "Changes a token's PIN, given the present one. A token that has no PIN gets "
                   "one, which cannot be removed again. A PIN is 4 to 128 bytes long.",
    .options = {OPTION("pin-file", "FILE", "read the present PIN from FILE; - is standard input"),
                OPTION("new-pin-file", "FILE", "read the new PIN from FILE"),
                OPTION("so", NULL, "change the recovery code (the SO PIN) instead"), TOKEN_OPTION},
    .examples = {{"At the terminal", "holdfast pin change"},
                 {"From two lines of standard input",
                  "cat old new | holdfast pin change --pin-file - --new-pin-file -"}},
    .run = pin_change,
};

const struct verb PIN_RESET_VERB = {
    .name = "pin reset",
    .summary = "replace a forgotten or locked PIN, with the recovery code",
    .description = "Sets a new PIN, given the token's recovery code, typed with its dashes. It "
                   "unlocks a locked token, and no key is lost. The code stays valid.",
    .options = {OPTION("so-pin-file", "FILE", "read the recovery code (the SO PIN) from FILE"),
                OPTION("pin-file", "FILE", "read the new PIN from FILE; - is standard input"),
                TOKEN_OPTION},
    .examples = {{"At the terminal", "holdfast pin reset"},
                 {"From a script", "holdfast pin reset --so-pin-file code.txt --pin-file new.txt"}},
    .run = pin_reset,
};
