/* Inside tpm/ only: starting sessions. A TPM need have room for only three. */
#pragma once

#include "tpm/command.h"

/*
 * Each starts a new salted session, job->hmac or job->policy, and ends the kept one and any
 * preparation for a PIN. If the job has the other of the two already, success shows that both work.
 * That resets job->policy.
 */
MUST_USE CK_RV job_start_hmac(struct tpm_job *job);
MUST_USE CK_RV job_start_policy(struct tpm_job *job);

/* Each takes the session that the connection keeps, if that is fit, and otherwise starts one. */
MUST_USE CK_RV job_resume_hmac(struct tpm_job *job, bool salted);
MUST_USE CK_RV job_resume_policy(struct tpm_job *job);
