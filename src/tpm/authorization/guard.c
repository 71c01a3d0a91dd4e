#include "tpm/authorization/guard.h"

#include "tpm/authorization/pin_index.h"
#include "tpm/create.h"
#include "tpm/load.h"
#include "tpm/parent.h"
#include "tpm/policy.h"
#include "tpm/session.h"

CK_RV tpm_guard_name(const struct tpm_guard *guard, struct tpm_name *out)
{
    struct entity index;
    if (guard->kind == GUARD_OBJECT)
        return tpm_public_name(&guard->blob.public_area, out);
    if (guard->kind != GUARD_INDEX)
        return FAIL(CKR_USER_PIN_NOT_INITIALIZED, "the token has no user PIN");
    TRY(pin_index_entity(guard, &index));
    *out = index.name;
    return CKR_OK;
}

struct change {
    struct tpm_guard *guard;
    const struct tpm_auth *admin;
    const struct tpm_auth *pin;
    CK_RV (*on_index)(struct tpm_job *job, const struct pin_index_change *change);
};

static CK_RV change_index_job(struct tpm_job *job, void *context)
{
    const struct change *work = context;
    struct pin_index_change change = {
        .guard = work->guard, .admin_auth = work->admin, .pin = work->pin};
    TRY(job_load(job, &work->guard->admin, NULL, &change.admin));
    return work->on_index(job, &change);
}

static CK_RV change_object_job(struct tpm_job *job, void *context)
{
    const struct change *work = context;
    struct entity admin;
    struct entity object;
    struct entity parent;
    TRY(job_load(job, &work->guard->admin, NULL, &admin));
    TRY(job_start_policy(job));
    TRY(policy_secret(job, &admin, work->admin));
    TRY(policy_command_code(job, TPM2_CC_ObjectChangeAuth));
    job_drop_temporary(job, admin.handle);
    TRY(job_load(job, &work->guard->blob, NULL, &object));
    TRY(job_parent(job, NULL, &parent));

    WIPED(TPM2B_AUTH) auth = {0};
    TPM2B_PRIVATE changed = {0};
    TPM2B_SET(auth, VIEW(*work->pin));
    const struct command command = {"change the PIN",
                                    {WITH_SESSION(&object, &job->policy, NULL), NAMED(&parent)},
                                    .secret_in = true};
    TRY(command_send(
        job, &command,
        Tss2_Sys_ObjectChangeAuth_Prepare(job->sys, object.handle, parent.handle, &auth)));
    TRY(command_check(job, Tss2_Sys_ObjectChangeAuth_Complete(job->sys, &changed)));
    return private_area_write(&changed, &work->guard->blob.private_area);
}

/* A reset can look like a refusal, and would leave the token with the fallback for good. */
static CK_RV create_index(struct tpm *tpm, struct change *work)
{
    const CK_RV rv = tpm_run(tpm, change_index_job, work);
    if (rv != CKR_FUNCTION_NOT_SUPPORTED)
        return rv;
    failure_forget();
    return tpm_run(tpm, change_index_job, work);
}

CK_RV tpm_guard_create(struct tpm *tpm, struct tpm_guard *guard, const struct tpm_auth *admin,
                       const struct tpm_auth *pin)
{
    if (guard->kind == GUARD_INDEX)
        return create_index(tpm, &(struct change){guard, admin, pin, pin_index_create});
    struct tpm_name name;
    TPM2B_DIGEST policy = EMPTY_POLICY;
    TRY(tpm_public_name(&guard->admin.public_area, &name));
    TRY(digest_secret(&name, &policy));
    TRY(digest_command_code(TPM2_CC_ObjectChangeAuth, &policy));
    const TPMA_OBJECT attributes = FIXED_IN_THIS_TPM | TPMA_OBJECT_USERWITHAUTH |
                                   TPMA_OBJECT_ADMINWITHPOLICY |
                                   (tpm->connection->rehearsing ? TPMA_OBJECT_NODA : 0);
    return tpm_create_sealed(tpm, attributes, &policy, pin, NO_BYTES, &guard->blob);
}

static CK_RV replace_pin(struct tpm *tpm, struct change work)
{
    if (work.guard->kind != GUARD_INDEX)
        return tpm_run(tpm, change_object_job, &work);
    if (tpm_run(tpm, change_index_job, &work) == CKR_OK)
        return CKR_OK;
    /* The TPM may have taken the new PIN before the failure. Doing it again spends no try. */
    failure_forget();
    return tpm_run(tpm, change_index_job, &work);
}

CK_RV tpm_guard_set_pin(struct tpm *tpm, struct tpm_guard *guard, const struct tpm_auth *admin,
                        const struct tpm_auth *pin)
{
    return replace_pin(tpm, (struct change){guard, admin, pin, pin_index_set_pin});
}

CK_RV tpm_guard_change_pin(struct tpm *tpm, struct tpm_guard *guard, const struct tpm_auth *admin,
                           const struct tpm_auth *pin)
{
    return replace_pin(tpm, (struct change){guard, admin, pin, pin_index_change_pin});
}

struct tally {
    const struct tpm_guard *guard;
    uint32_t *failures;
    uint32_t *limit;
};

static CK_RV tally_job(struct tpm_job *job, void *context)
{
    const struct tally *work = context;
    return pin_index_read_failures(job, work->guard, work->failures, work->limit);
}

CK_RV tpm_guard_tries(struct tpm *tpm, const struct tpm_guard *guard, uint32_t *failures,
                      uint32_t *limit)
{
    struct tpm_lockout lockout;
    if (guard->kind == GUARD_INDEX)
        return tpm_run_bare(tpm, tally_job, &(struct tally){guard, failures, limit});
    TRY(tpm_read_lockout(tpm, &lockout));
    *failures = lockout.failures;
    *limit = lockout.limit;
    return CKR_OK;
}
