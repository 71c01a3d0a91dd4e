/* Inside tpm/ only: satisfied policy sessions that outlive the call that made them. */
#pragma once

#include "tpm/job.h"

/* Takes job->policy over. */
MUST_USE CK_RV pin_proof_from_policy(struct tpm_job *job, struct pin_proof **out);

MUST_USE CK_RV pin_proof_check_unspent(const struct tpm_job *job, const struct pin_proof *proof);

/* Readies the proof's session for one command. */
MUST_USE CK_RV pin_proof_session(struct tpm_job *job, struct pin_proof *proof,
                                 struct tpm_session **out);

/* These take the connection's lock. The second keeps the session, which the TPM has just reset. */
void pin_proof_spend(struct pin_proof *proof);
void pin_proof_recycle(struct tpm *tpm, struct pin_proof *proof);
