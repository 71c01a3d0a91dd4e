#include "cli/output.h"
#include "tokens/tokens.h"
#include "tpm/lockout/reset.h"

static CK_RV lockout_reset(const struct invocation *invocation)
{
    OWNED(tpm) tpm = NULL;
    TRY(tokens_open_tpm(invocation, &tpm));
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
