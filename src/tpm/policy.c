#include "tpm/policy.h"

CK_RV policy_secret(struct tpm_job *job, const struct entity *entity, const struct tpm_auth *auth)
{
    const struct entity session = entity_of_handle(job->policy.handle);
    const struct command command = {.purpose = "check a PIN or a secret",
                                    {WITH_SESSION(entity, job->hmac, auth), NAMED(&session)}};
    /* The nonce ties the proof to this very session, and not to another with the same handle. */
    return command_send(job, &command,
                        Tss2_Sys_PolicySecret_Prepare(job->sys, entity->handle, session.handle,
                                                      &job->policy.theirs, NULL, NULL, 0));
}

CK_RV policy_step(struct tpm_job *job, TSS2_RC prepared)
{
    return command_send(job, &(struct command){.purpose = "follow a policy"}, prepared);
}

CK_RV policy_auth_value(struct tpm_job *job)
{
    return policy_step(job, Tss2_Sys_PolicyAuthValue_Prepare(job->sys, job->policy.handle));
}

CK_RV policy_command_code(struct tpm_job *job, TPM2_CC code)
{
    return policy_step(job, Tss2_Sys_PolicyCommandCode_Prepare(job->sys, job->policy.handle, code));
}

CK_RV policy_or(struct tpm_job *job, const TPML_DIGEST *branches)
{
    return policy_step(job, Tss2_Sys_PolicyOR_Prepare(job->sys, job->policy.handle, branches));
}

CK_RV digest_step(TPM2_CC step, struct view first, struct view second, TPM2B_DIGEST *policy)
{
    uint8_t code[sizeof step];
    struct digest digest;
    write_big_endian(code, sizeof code, step);
    TRY(hash_parts(HASH_SHA256, PARTS(TPM2B_VIEW(*policy), ARRAY_VIEW(code), first, second),
                   &digest));
    TPM2B_SET(*policy, VIEW(digest));
    return CKR_OK;
}

CK_RV digest_named_step(TPM2_CC step, const struct tpm_name *name, struct view reference,
                        TPM2B_DIGEST *policy)
{
    struct digest digest;
    TRY(digest_step(step, VIEW(*name), NO_BYTES, policy));
    TRY(hash_parts(HASH_SHA256, PARTS(TPM2B_VIEW(*policy), reference), &digest));
    TPM2B_SET(*policy, VIEW(digest));
    return CKR_OK;
}

CK_RV digest_secret(const struct tpm_name *name, TPM2B_DIGEST *policy)
{
    return digest_named_step(TPM2_CC_PolicySecret, name, NO_BYTES, policy);
}

CK_RV digest_auth_value(TPM2B_DIGEST *policy)
{
    return digest_step(TPM2_CC_PolicyAuthValue, NO_BYTES, NO_BYTES, policy);
}

CK_RV digest_command_code(TPM2_CC code, TPM2B_DIGEST *policy)
{
    uint8_t argument[sizeof code];
    write_big_endian(argument, sizeof argument, code);
    return digest_step(TPM2_CC_PolicyCommandCode, ARRAY_VIEW(argument), NO_BYTES, policy);
}

CK_RV digest_or(const TPML_DIGEST *branches, TPM2B_DIGEST *policy)
{
    AUTO(bytes) all = {0};
    for (uint32_t i = 0; i < branches->count; i++)
        TRY(bytes_append(&all, TPM2B_VIEW(branches->digests[i])));
    *policy = (TPM2B_DIGEST)EMPTY_POLICY;
    return digest_step(TPM2_CC_PolicyOR, VIEW(all), NO_BYTES, policy);
}
