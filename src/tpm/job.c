#include "tpm/job.h"

#include "tpm/parent.h"
#include "tpm/session.h"

struct job_attempt {
    tpm_job_body work;
    void *context;
    enum job_session session;
    bool final;
};

/* The kernel does not renew an idle session, which with a small gap would soon block all others. */
bool job_may_keep_session(const struct tpm_job *job)
{
    return job->tpm->chip.abilities & TPM_HAS_WIDE_GAP;
}

bool job_ends_hmac(const struct tpm_job *job)
{
    return job->hmac == &job->own || !job_may_keep_session(job);
}

static CK_RV start_session(struct tpm_job *job, enum job_session session)
{
    if (session == JOB_BARE || session == JOB_POLICY_ONLY)
        return CKR_OK;
    return session == JOB_OWN ? job_start_hmac(job)
                              : job_resume_hmac(job, session == JOB_KEPT_SALTED);
}

static CK_RV run_once(struct tpm *tpm, struct job_attempt *attempt)
{
    struct tpm_connection *connection = tpm->connection;
    TRY(connection_establish(connection));
    struct tpm_job job = {.tpm = tpm, .connection = connection, .sys = connection->transport.sys};
    CK_RV rv = start_session(&job, attempt->session);
    if (rv == CKR_OK)
        rv = attempt->work(&job, attempt->context);
    attempt->final = job.final;

    connection_end_session(connection, &job.own);
    connection_end_session(connection, &job.policy);
    for (size_t i = 0; i < LENGTH(job.temporaries); i++)
        connection_flush(connection, &job.temporaries[i]);
    if (!job_may_keep_session(&job))
        connection_end_session(connection, &connection->session);
    transport_wipe(&connection->transport);
    return rv;
}

static bool may_be_stale(CK_RV rv)
{
    return rv == CKR_DEVICE_ERROR || rv == CKR_STORE_DAMAGED || rv == CKR_NO_TPM;
}

/* Starts afresh, and finds out whether the cause was that this is not the token's TPM. */
static CK_RV recover(struct tpm *tpm, const struct job_attempt *failed)
{
    connection_reset(tpm->connection);
    if (failed->session == JOB_BARE)
        return connection_establish(tpm->connection);
    const CK_RV rv = run_once(tpm, &(struct job_attempt){.work = job_check_parent});
    return rv == CKR_DEVICE_ERROR ? CKR_OK : rv;
}

static CK_RV run(struct tpm *tpm, struct job_attempt *attempt)
{
    struct tpm_connection *connection = tpm->connection;
    LOCK(&connection->mutex);
    TRY(connection_establish(connection));
    CK_RV rv = run_once(tpm, attempt);

    /* Once more for stale handles, and again if that shows the TPM to be full of dead ones. */
    for (size_t failures = 1; may_be_stale(rv); failures++) {
        if (failures > 2 || (failures == 2 && !connection->lost_track)) {
            connection_reset(connection);
            return rv;
        }
        TRY(recover(tpm, attempt));
        if (attempt->final)
            return rv;
        failure_forget();
        rv = run_once(tpm, attempt);
    }
    return rv;
}

CK_RV tpm_run_in(struct tpm *tpm, enum job_session session, tpm_job_body work, void *context)
{
    return run(tpm, &(struct job_attempt){.work = work, .context = context, .session = session});
}

CK_RV tpm_run(struct tpm *tpm, tpm_job_body work, void *context)
{
    return tpm_run_in(tpm, JOB_OWN, work, context);
}

CK_RV tpm_run_bare(struct tpm *tpm, tpm_job_body work, void *context)
{
    return tpm_run_in(tpm, JOB_BARE, work, context);
}

CK_RV tpm_check_parent(struct tpm *tpm)
{
    return tpm_run_bare(tpm, job_check_parent, NULL);
}
