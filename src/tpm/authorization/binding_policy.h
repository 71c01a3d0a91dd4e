/* Inside tpm/ only: a binding as the first steps of a policy. */
#pragma once

#include "tpm/authorization/binding.h"
#include "tpm/command.h"

/* `policy` must be empty, since PolicyAuthorize wipes out the steps before it. */
MUST_USE CK_RV digest_binding(const struct tpm_binding *binding, TPM2B_DIGEST *policy);

/* Takes job->policy through the same steps, or answers as tpm_binding_check() does. */
MUST_USE CK_RV policy_binding(struct tpm_job *job, const struct tpm_binding *binding);
