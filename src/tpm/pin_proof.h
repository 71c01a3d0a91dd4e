/* Inside tpm/ only: spending a proof of the PIN. authorization/guard.h says how one is made. */
#pragma once

#include "tpm/job.h"
#include "tpm/key.h"

struct pin_proof {
    size_t size; /* of the whole allocation, which is wiped at the end */
    struct tpm_connection *connection;
    const struct tpm *owner;
    struct pin_proof *next;
    bool spent;

    /* Has job->policy pass the guard, for a proof with no session. NULL if it cannot. */
    CK_RV (*pass_guard)(struct tpm_job *job, struct pin_proof *proof);
    struct bytes pin; /* the auth value that `pass_guard` needs, until it is used or forgotten */
};

/* CKR_USER_NOT_LOGGED_IN unless the proof is good for a use in this job. */
MUST_USE CK_RV pin_proof_check_unspent(const struct tpm_job *job, const struct pin_proof *proof);

/* Gives a policy session that has passed the guard, for one command. */
MUST_USE CK_RV pin_proof_session(struct tpm_job *job, struct pin_proof *proof,
                                 struct tpm_session **out);

/* Once that command has succeeded: spends the proof, and keeps its session for a later one. */
void pin_proof_recycle(struct tpm_job *job, struct pin_proof *proof);

/* Takes the connection's lock. */
void pin_proof_spend(struct pin_proof *proof);
