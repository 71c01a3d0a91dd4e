#include "tpm/authorization/guard_policy.h"

#include "tpm/authorization/pin_index.h"
#include "tpm/load.h"
#include "tpm/policy.h"

CK_RV wrong_pin_or(const struct tpm_job *job, CK_RV rv)
{
    if (command_failed_with(job, TPM2_RC_AUTH_FAIL) || command_failed_with(job, TPM2_RC_BAD_AUTH))
        return FAIL(CKR_PIN_INCORRECT, "wrong PIN");
    return rv;
}

static CK_RV keep_ticket(struct tpm_job *job, struct pin_window *window)
{
    TPM2B_TIMEOUT timeout = {0};
    TPMT_TK_AUTH ticket = {0};
    TRY(command_check(job, Tss2_Sys_PolicySecret_Complete(job->sys, &timeout, &ticket)));
    window->timeout.size = copy_sized(window->timeout.data, TPM2B_VIEW(timeout));
    window->ticket.size = copy_sized(window->ticket.data, TPM2B_VIEW(ticket.digest));
    window->hierarchy = ticket.hierarchy;
    return CKR_OK;
}

/* A negative expiration asks for a ticket. It counts from the start of the policy session. */
static CK_RV send_pin(struct tpm_job *job, const struct entity *guard, const struct tpm_auth *pin,
                      struct pin_window *window)
{
    const struct entity session = entity_of_handle(job->policy.handle);
    const struct command command = {
        "check the PIN", {WITH_SESSION(guard, job->hmac, pin), NAMED(&session)}, .ends_hmac = true};
    TPM2B_NONCE reference = {0};
    const uint32_t expiration = window && window->seconds ? window->seconds + job->policy_age : 0;
    if (window)
        TPM2B_SET(reference, VIEW(window->reference));
    TRY(command_send(job, &command,
                     Tss2_Sys_PolicySecret_Prepare(job->sys, guard->handle, session.handle,
                                                   &job->policy.theirs, NULL, &reference,
                                                   -(int32_t)expiration)));
    return window ? keep_ticket(job, window) : CKR_OK;
}

CK_RV policy_guard(struct tpm_job *job, const struct tpm_guard *guard, const struct tpm_auth *pin,
                   struct pin_window *window)
{
    struct entity entity;
    if (guard->kind == GUARD_INDEX)
        TRY(pin_index_entity(guard, &entity));
    else
        TRY(job_load(job, &guard->blob, NULL, &entity));
    job->final = true;
    const CK_RV rv = send_pin(job, &entity, pin, window);
    /* The guard or a session was no longer loaded, so the TPM has not looked at the PIN. */
    if (command_failed_with(job, TPM2_RC_REFERENCE_S0) ||
        command_failed_with(job, TPM2_RC_REFERENCE_H0) ||
        command_failed_with(job, TPM2_RC_REFERENCE_H1))
        job->final = false;
    if (command_refused(job))
        return guard->kind == GUARD_INDEX ? pin_index_explain_refusal(job, guard, rv)
                                          : wrong_pin_or(job, rv);
    TRY(rv);
    /* The TPM has taken this PIN, so sending it again would cost no try. */
    job->final = false;
    job->hmac = NULL;
    if (guard->kind == GUARD_OBJECT)
        job_drop_temporary(job, entity.handle);
    return CKR_OK;
}

CK_RV policy_ticket(struct tpm_job *job, const struct tpm_guard *guard,
                    const struct pin_window *window)
{
    TPMT_TK_AUTH ticket = {.tag = TPM2_ST_AUTH_SECRET, .hierarchy = window->hierarchy};
    TPM2B_NAME guard_name;
    TPM2B_NONCE reference;
    TPM2B_TIMEOUT timeout;
    struct tpm_name name;
    TRY(tpm_guard_name(guard, &name));
    guard_name.size = copy_sized(guard_name.name, VIEW(name));
    TPM2B_SET(reference, VIEW(window->reference));
    TPM2B_SET(timeout, VIEW(window->timeout));
    TPM2B_SET(ticket.digest, VIEW(window->ticket));
    const CK_RV rv =
        policy_step(job, Tss2_Sys_PolicyTicket_Prepare(job->sys, job->policy.handle, &timeout, NULL,
                                                       &reference, &guard_name, &ticket));
    /* A chip may also lack the command, and then each use asks for the PIN. */
    if (!command_failed_with(job, TPM2_RC_EXPIRED) && !command_failed_with(job, TPM2_RC_TICKET) &&
        !command_failed_with(job, TPM2_RC_COMMAND_CODE))
        return rv;
    failure_forget();
    return CKR_NO_PIN_WINDOW;
}
