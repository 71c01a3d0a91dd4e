/* Inside tpm/ only: a job of one or more commands, run with the connection to itself. */
#pragma once

#include "tpm/connection.h"

struct tpm_job {
    struct tpm *tpm;
    struct tpm_connection *connection;
    TSS2_SYS_CONTEXT *sys;    /* for Tss2_Sys_X_Prepare() and Tss2_Sys_X_Complete() */
    struct tpm_session *hmac; /* `own`, the connection's session, or NULL */
    TSS2_RC rc;               /* of the last command */
    uint32_t policy_age;      /* in seconds, if `policy` was started while the PIN was asked for */
    bool final;               /* a try may have been spent, so the job must not run again */

    /* Flushed when the job ends. */
    struct tpm_session own;
    struct tpm_session policy;
    TPM2_HANDLE temporaries[3];
    struct entity primary; /* the temporary that is a parent, if there is one */
};

/* After a failure that stale handles could explain, a job runs again from its start. */
typedef CK_RV (*tpm_job_body)(struct tpm_job *job, void *context);

/*
 * What a job finds in job->hmac. Whoever takes over the process gets the key of a kept session, and
 * can then read all that a probe on the bus has recorded of it.
 */
enum job_session {
    JOB_BARE,        /* nothing, and it has no need of the parent */
    JOB_POLICY_ONLY, /* nothing: it starts its own sessions, or has a proof */
    JOB_OWN,         /* a salted session, whose key is wiped when the job ends */
    JOB_KEPT_SALTED, /* a salted session that is kept between calls */
    JOB_KEPT,        /* the same, or one with no salt, whose only secret is a key's auth value */
};

MUST_USE CK_RV tpm_run_in(struct tpm *tpm, enum job_session session, tpm_job_body work,
                          void *context);

/* The same in JOB_OWN, and in JOB_BARE. */
MUST_USE CK_RV tpm_run(struct tpm *tpm, tpm_job_body work, void *context);
MUST_USE CK_RV tpm_run_bare(struct tpm *tpm, tpm_job_body work, void *context);

/* Whether this chip lets a session stay open between calls. */
bool job_may_keep_session(const struct tpm_job *job);

/* Whether job->hmac ends with the job, so that its last command may as well end it. */
bool job_ends_hmac(const struct tpm_job *job);

/* Before a command that loads a temporary, and after it. */
void job_make_room(struct tpm_job *job);
void job_keep_temporary(struct tpm_job *job, TPM2_HANDLE handle);

/* Flushes a temporary before the job ends, or notes that the TPM has done so. */
void job_drop_temporary(struct tpm_job *job, TPM2_HANDLE handle);
void job_forget_temporary(struct tpm_job *job, TPM2_HANDLE handle);
