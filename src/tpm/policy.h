/* Inside tpm/ only: the steps of a policy. */
#pragma once

#include "tpm/command.h"

/* Steps of job->policy. */
MUST_USE CK_RV policy_secret(struct tpm_job *job, const struct entity *entity,
                             const struct tpm_auth *auth);
MUST_USE CK_RV policy_auth_value(struct tpm_job *job);
MUST_USE CK_RV policy_command_code(struct tpm_job *job, TPM2_CC code);
MUST_USE CK_RV policy_or(struct tpm_job *job, const TPML_DIGEST *branches);

/* The same steps worked out on the host. A policy starts with a secret, or is an OR of such. */
MUST_USE CK_RV digest_secret(const struct tpm_name *name, TPM2B_DIGEST *policy);
MUST_USE CK_RV digest_auth_value(TPM2B_DIGEST *policy);
MUST_USE CK_RV digest_command_code(TPM2_CC code, TPM2B_DIGEST *policy);
MUST_USE CK_RV digest_or(const TPML_DIGEST *branches, TPM2B_DIGEST *policy);
