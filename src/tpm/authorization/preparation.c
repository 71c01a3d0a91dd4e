#include "tpm/authorization/preparation.h"

#include "base/deadline.h"
#include "tpm/load.h"
#include "tpm/session.h"
#include "tpm/tcti.h"

enum {
    MAX_AGE_MS = 150 * 1000 /* longer than any prompt stays open */
};

static int64_t milliseconds_slept(void)
{
    return boot_time_ms() - monotonic_ms();
}

/*
 * With a small context gap, idle sessions would soon block other programs. With no resource
 * manager, their handles could pass to another program, and the right PIN would then cost a try.
 */
static bool may_wait_with_sessions(const struct tpm_job *job)
{
    return job_may_keep_session(job) && tcti_has_resource_manager(job->connection->tcti);
}

static CK_RV prepare_job(struct tpm_job *job, void *context)
{
    const struct tpm_blob *const *first_object = context;
    struct entity object = {0};
    if (!may_wait_with_sessions(job))
        return CKR_OK;
    const int64_t started_ms = monotonic_ms();
    const int64_t slept_ms = milliseconds_slept();
    TRY(job_start_policy(job));
    TRY(job_start_hmac(job));
    if (*first_object)
        TRY(job_load(job, *first_object, NULL, &object));

    TRY(bytes_resize(&job->connection->preparation, sizeof(struct preparation)));
    struct preparation *prepared = connection_preparation(job->connection);
    prepared->policy = job->policy;
    prepared->hmac = job->own;
    prepared->salted_to = job->tpm->parent.public_area;
    prepared->started_ms = started_ms;
    prepared->slept_ms = slept_ms;
    prepared->object = object;
    if (*first_object)
        prepared->object_blob = **first_object;
    wipe(&job->policy, sizeof job->policy);
    wipe(&job->own, sizeof job->own);
    job_forget_temporary(job, object.handle);
    return CKR_OK;
}

void tpm_prepare_for_pin(struct tpm *tpm, struct seal_terms terms, const struct tpm_blob *sealed)
{
    if (!terms.guard)
        return;
    const struct tpm_blob *first = terms.guard->kind == GUARD_OBJECT ? &terms.guard->blob : sealed;
    /* The kernel would swap the object around each of the commands that check the boot state. */
    if (terms.binding && tpm_is_bound(terms.binding))
        first = NULL;
    if (tpm_run_in(tpm, JOB_POLICY_ONLY, prepare_job, &first) != CKR_OK)
        failure_forget();
}

void tpm_end_preparation(struct tpm *tpm)
{
    LOCK(&tpm->connection->mutex);
    connection_end_preparation(tpm->connection);
}

bool job_take_prepared_sessions(struct tpm_job *job)
{
    struct preparation *prepared = connection_preparation(job->connection);
    /* Hibernation can reset the TPM, and a PIN whose command fails is not sent again. */
    if (!prepared || prepared->hmac.handle == 0 ||
        monotonic_ms() - prepared->started_ms > MAX_AGE_MS ||
        milliseconds_slept() - prepared->slept_ms > 1000 ||
        !view_equal(VIEW(prepared->salted_to), VIEW(job->tpm->parent.public_area)))
        return false;
    job->policy = prepared->policy;
    job->own = prepared->hmac;
    job->hmac = &job->own;
    job->policy_age = (uint32_t)((monotonic_ms() - prepared->started_ms) / 1000 + 1);
    wipe(&prepared->policy, sizeof prepared->policy);
    wipe(&prepared->hmac, sizeof prepared->hmac);
    return true;
}
