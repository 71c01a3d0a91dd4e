/* Inside tpm/ only: making objects under the token's parent. */
#pragma once

#include "tpm/command.h"
#include "tpm/key.h"

/* Sealed data, or with no data a bare auth value. `flags` and `policy` say who may use it. */
MUST_USE CK_RV tpm_create_sealed(struct tpm *tpm, TPMA_OBJECT flags, const TPM2B_DIGEST *policy,
                                 const struct tpm_auth *auth, struct view data,
                                 struct tpm_blob *out);

/* `auth` may be NULL. A template that the chip refuses is CKR_KEY_SIZE_RANGE. */
MUST_USE CK_RV job_create(struct tpm_job *job, const TPM2B_PUBLIC *template,
                          const struct tpm_auth *auth, struct view data, struct tpm_blob *out);
