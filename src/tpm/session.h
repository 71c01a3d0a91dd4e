/* Inside tpm/ only: starting sessions. */
#pragma once

#include "tpm/command.h"

/* Sets job->hmac, starting a session unless the connection has one that is salted to this parent.
 */
MUST_USE CK_RV job_start_hmac(struct tpm_job *job);

/* Starts job->policy. Its success also shows that job->hmac works. */
MUST_USE CK_RV job_start_policy(struct tpm_job *job);
