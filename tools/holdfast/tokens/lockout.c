#include "base/settings.h"
#include "cli/output.h"
#include "tokens/tokens.h"
#include "tpm/lockout/reset.h"

/* With no token there can still be a lockout, which `migrate` or `import` has met. */
static CK_RV open_tpm(const struct invocation *invocation, struct tpm **out)
{
    AUTO(tokens) tokens = {0};
    TRY(tokens_open(invocation, &tokens));
    const char *tcti = settings_tcti(tokens.size > 0 ? token_record(tokens.items[0])->tcti : NULL);
    for (size_t i = 1; i < tokens.size; i++)
        if (strcmp(tcti, settings_tcti(token_record(tokens.items[i])->tcti)) != 0)
            return FAIL(CKR_USAGE, "the tokens name different TPMs; choose one with --token");
    return tpm_open(tcti, NULL, NULL, out);
}

static CK_RV lockout_reset(const struct invocation *invocation)
{
    OWNED(tpm) tpm = NULL;
    TRY(open_tpm(invocation, &tpm));
    TRY(tpm_reset_lockout(tpm));
    say("The TPM has forgiven the wrong tries that count toward its lockout.");
    say("If a token's PIN is still locked, 'holdfast pin reset' sets a new one.");
    return CKR_OK;
}

const struct verb LOCKOUT_RESET_VERB = {
    .name = "lockout reset",
    .summary = "end the TPM's lockout after wrong recovery codes",
    .description = "Resets the TPM's own count of wrong passwords, which covers recovery codes "
                   "and the passwords of other programs. No key or PIN changes.\n"
                   "If the TPM has a lockout password, as Windows sets one, this tries nothing "
                   "and says how long the wait is.",
    .options = {TOKEN_OPTION},
    .examples = {{"When the recovery code is refused as locked", "holdfast lockout reset"}},
    .run = lockout_reset,
};
