/* Inside tpm/ only: satisfied policy sessions that outlive the call that made them. */
#pragma once

#include "tpm/job.h"

/* Takes job->policy over. */
MUST_USE CK_RV pin_proof_from_policy(struct tpm_job *job, struct pin_proof **out);

MUST_USE CK_RV pin_proof_check_unspent(const struct tpm_job *job, const struct pin_proof *proof);

/* Readies the proof's session for one command. */
MUST_USE CK_RV pin_proof_session(struct tpm_job *job, struct pin_proof *proof,
                                 struct tpm_session **out);

/* Takes the connection's lock. */
void pin_proof_spend(struct pin_proof *proof);
