/*
 * Inside tpm/ only: sending one command, authorised and encrypted, and checking its reply.
 *
 *   const struct command command = {"unseal", {WITH_SESSION(&object, job->hmac, auth)},
 *                                   .secret_out = true};
 *   TRY(command_send(call, &command, Tss2_Sys_Unseal_Prepare(job->sys, object.handle)));
 *   TRY(command_check(call, Tss2_Sys_Unseal_Complete(job->sys, &data)));
 */
#pragma once

#include "tpm/job.h"

struct operand {
    const struct entity *entity;
    bool authorised;
    struct tpm_session *session; /* NULL for the empty password; a policy session is spent */
    const struct tpm_auth *auth; /* NULL for a policy that does not ask for it */
};

/* clang-format off */
#define NAMED(entity) {(entity), false, NULL, NULL}
#define WITH_NO_PASSWORD(entity) {(entity), true, NULL, NULL}
#define WITH_SESSION(entity, session, auth) {(entity), true, (session), (auth)}
/* clang-format on */

struct command {
    const char *purpose;        /* completes "the TPM could not ..." */
    struct operand operands[3]; /* the command's handles, in order */

    /* Encrypts the first parameter with a session, and so has that session vouch for the rest. */
    bool secret_in;
    bool secret_out;
    struct tpm_session
        *cipher; /* that session; by default job->hmac, or else the first operand's */

    bool ends_hmac;  /* job->hmac has no further use, and needs no flush if this succeeds */
    bool handle_out; /* the reply starts with a handle */
};

/* A hierarchy or a session, whose Name is its handle. */
struct entity entity_of_handle(TPM2_HANDLE handle);

/* On failure job->rc says what the TPM answered. On success every session has signed the reply. */
MUST_USE CK_RV command_send(struct tpm_job *job, const struct command *command, TSS2_RC prepared);
MUST_USE CK_RV command_check(struct tpm_job *job, TSS2_RC completed);

/* For a reply that cannot be right. */
MUST_USE CK_RV command_bad_reply(struct tpm_job *job);

/* Whether the last command failed with this code, whichever handle or parameter it blamed. */
bool command_failed_with(const struct tpm_job *job, TPM2_RC code);

/* Whether the TPM turned the last command down, as opposed to being full, reset or out of reach. */
bool command_refused(const struct tpm_job *job);
