/* Inside tpm/ only: the steps of a policy. */
#pragma once

#include "tpm/command.h"

/* clang-format off */
#define EMPTY_POLICY {.size = TPM2_SHA256_DIGEST_SIZE}
/* clang-format on */

/* Steps of job->policy. */
MUST_USE CK_RV policy_secret(struct tpm_job *job, const struct entity *entity,
                             const struct tpm_auth *auth);
MUST_USE CK_RV policy_auth_value(struct tpm_job *job);
MUST_USE CK_RV policy_command_code(struct tpm_job *job, TPM2_CC code);
MUST_USE CK_RV policy_or(struct tpm_job *job, const TPML_DIGEST *branches);

/* Any other that needs no authorisation. */
MUST_USE CK_RV policy_step(struct tpm_job *job, TSS2_RC prepared);

/* The same steps worked out on the host. Each extends `policy`, but an OR replaces it. */
MUST_USE CK_RV digest_secret(const struct tpm_name *name, TPM2B_DIGEST *policy);
MUST_USE CK_RV digest_auth_value(TPM2B_DIGEST *policy);
MUST_USE CK_RV digest_command_code(TPM2_CC code, TPM2B_DIGEST *policy);
MUST_USE CK_RV digest_or(const TPML_DIGEST *branches, TPM2B_DIGEST *policy);

/* Any other, and any that names an object and has a policyRef. */
MUST_USE CK_RV digest_step(TPM2_CC step, struct view first, struct view second,
                           TPM2B_DIGEST *policy);
MUST_USE CK_RV digest_named_step(TPM2_CC step, const struct tpm_name *name, struct view reference,
                                 TPM2B_DIGEST *policy);
