/* Inside tpm/ only: a job of one or more commands, run with the link to itself. */
#pragma once

#include "tpm/link.h"

struct call {
    struct tpm *tpm;
    struct link *link;
    TSS2_SYS_CONTEXT *sys;    /* for Tss2_Sys_X_Prepare() and Tss2_Sys_X_Complete() */
    struct tpm_session *hmac; /* the salted session; NULL in a bare call */
    TSS2_RC rc;               /* of the last command */
    bool final;               /* a PIN has been sent, so the job must not run again */

    /* Flushed when the job ends. */
    struct tpm_session policy;
    TPM2_HANDLE temporaries[3];
    struct entity primary; /* the temporary that is a parent, if there is one */
};

/* After a failure that stale handles could explain, a job runs again from its start. */
typedef CK_RV (*tpm_job)(struct call *call, void *context);

MUST_USE CK_RV tpm_run(struct tpm *tpm, tpm_job job, void *context);

/* The same with no session, and so with no need of the parent. */
MUST_USE CK_RV tpm_run_bare(struct tpm *tpm, tpm_job job, void *context);

/* Before a command that loads a temporary, and after it. */
void call_make_room(struct call *call);
void call_keep_temporary(struct call *call, TPM2_HANDLE handle);

/* Flushes a temporary before the job ends, or notes that the TPM has done so. */
void call_drop_temporary(struct call *call, TPM2_HANDLE handle);
void call_forget_temporary(struct call *call, TPM2_HANDLE handle);

/* Whether the last command failed with this code, whichever handle or parameter it blamed. */
bool call_failed_with(const struct call *call, TPM2_RC code);

/* Whether the TPM turned the last command down, as opposed to being full, reset or out of reach. */
bool call_refused(const struct call *call);
