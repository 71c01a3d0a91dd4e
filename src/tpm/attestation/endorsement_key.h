/* Inside tpm/ only: endorsement keys, as the TCG's EK Credential Profile has them. */
#pragma once

#include "tpm/command.h"

/* The public area that the profile gives this key. CKR_DATA_INVALID for another size or curve. */
MUST_USE CK_RV endorsement_area(const struct public_key *key, TPM2B_PUBLIC *out);

/*
 * Finds or makes the key, and says how to authorise one use of it, perhaps with job->policy.
 * CKR_OTHER_TPM if it is not this TPM's.
 */
MUST_USE CK_RV job_use_endorsement(struct tpm_job *job, const struct public_key *key,
                                   struct entity *entity, struct operand *out);

/* job_create_primary() in the endorsement hierarchy. */
MUST_USE CK_RV job_create_endorsed(struct tpm_job *job, const TPM2B_PUBLIC *template,
                                   struct entity *out, struct tpm_public *area);
