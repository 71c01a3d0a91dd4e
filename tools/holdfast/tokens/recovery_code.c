#include "tokens/recovery_code.h"

#include <stdio.h>
#include <unistd.h>

#include "cli/output.h"
#include "cli/question.h"
#include "crypto/random.h"
#include "token/pins.h"
#include "token/recovery_code.h"

CK_RV recovery_make(struct bytes *code)
{
    AUTO(secret) random = {0};
    TRY(random_fill(random.data, RECOVERY_CODE_BYTES));
    return recovery_code_spell(random.data, code);
}

static bool write_notice(int descriptor, const char *token_label, struct view code)
{
    return dprintf(descriptor,
                   "\nThe recovery code for token '%s' is\n\n    %.*s\n\n"
                   "Keep it away from this machine: it is not shown again. With it,\n"
                   "'holdfast pin reset' replaces a PIN that is forgotten or locked,\n"
                   "and 'holdfast bind' binds the token to a boot state.\n\n",
                   SHOWN(view_of_string(token_label)), (int)code.size, (const char *)code.data) > 0;
}

CK_RV recovery_show(const char *token_label, struct view code)
{
    progress_end();
    fflush(stdout);
    const int terminal = terminal_apart_from_messages();
    if (!write_notice(STDERR_FILENO, token_label, code) ||
        (terminal >= 0 && !write_notice(terminal, token_label, code)))
        return FAIL(CKR_FUNCTION_FAILED, "cannot show the recovery code, so nothing has changed");
    return CKR_OK;
}

CK_RV recovery_login(const struct invocation *invocation, struct token *token, struct bytes *code)
{
    const enum so_pin_kind kind = token_record(token)->authorization.so_pin_kind;
    char what[96];
    snprintf(what, sizeof what, "recovery code (SO PIN) for token '%s'", token_label(token));
    TRY(kind == SO_PIN_RECOVERY_CODE ? ask_code(invocation, "so-pin-file", what, code)
                                     : ask_secret(invocation, "so-pin-file", what, code));
    const CK_RV rv = token_login(token, CKU_SO, VIEW(*code));
    if (rv == CKR_PIN_INCORRECT && kind == SO_PIN_CHOSEN)
        return FAIL(rv, "%s. This token's SO PIN was chosen, and must be given exactly",
                    explain(rv));
    if (rv == CKR_PIN_INCORRECT && kind == SO_PIN_UNKNOWN)
        return FAIL(rv,
                    "%s. Give a recovery code just as it was shown: eight groups of four, in 0-9 "
                    "and a-f, with dashes between them",
                    explain(rv));
    return rv;
}
