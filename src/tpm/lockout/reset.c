#include "tpm/lockout/reset.h"

#include "tpm/command.h"

static CK_RV reset_job(struct tpm_job *job, UNUSED void *context)
{
    const struct entity lockout = entity_of_handle(TPM2_RH_LOCKOUT);
    const struct command command = {.purpose = "reset its lockout", {WITH_NO_PASSWORD(&lockout)}};
    const CK_RV rv = command_send(
        job, &command, Tss2_Sys_DictionaryAttackLockReset_Prepare(job->sys, lockout.handle));
    if (command_failed_with(job, TPM2_RC_LOCKOUT))
        return FAIL(CKR_PIN_LOCKED,
                    "the TPM refuses a reset for now, because a wrong lockout password was tried; "
                    "`holdfast doctor` says how long the lockout itself lasts");
    return rv;
}

CK_RV tpm_reset_lockout(struct tpm *tpm)
{
    struct tpm_lockout lockout;
    TRY(tpm_read_lockout(tpm, &lockout));
    if (!lockout.has_password)
        return tpm_run_bare(tpm, reset_job, NULL);
    if (lockout.failures < lockout.limit)
        return FAIL(CKR_NO_PERMISSION, "the TPM is not in lockout, and its lockout password "
                                       "prevents a reset; it forgives wrong tries with time");
    return FAIL(CKR_NO_PERMISSION, "the lockout cannot be reset; %s", tpm_lockout_advice(tpm).text);
}
