/* Inside tpm/ only: making objects under the token's parent. */
#pragma once

#include "tpm/command.h"
#include "tpm/key.h"

enum {
    FIXED_IN_THIS_TPM = TPMA_OBJECT_FIXEDTPM | TPMA_OBJECT_FIXEDPARENT
};

/* The public area of a key with no scheme, that may sign and decrypt. Or CKR_KEY_SIZE_RANGE. */
void describe_recipe(const struct tpm_recipe *recipe, TPMT_PUBLIC *area);
MUST_USE CK_RV describe_public_key(const struct public_key *key, TPMT_PUBLIC *area);

/* The attributes that hold an object under its parent. With escrow that is not in one TPM. */
TPMA_OBJECT fixed_attributes(const struct tpm *tpm);

/* Sealed data, or with no data a bare auth value. `flags` and `policy` say who may use it. */
MUST_USE CK_RV tpm_create_sealed(struct tpm *tpm, TPMA_OBJECT flags, const TPM2B_DIGEST *policy,
                                 const struct tpm_auth *auth, struct view data,
                                 struct tpm_blob *out);

/* `auth` may be NULL. A template that the chip refuses is CKR_KEY_SIZE_RANGE. */
MUST_USE CK_RV job_create(struct tpm_job *job, const TPM2B_PUBLIC *template,
                          const struct tpm_auth *auth, struct view data, struct tpm_blob *out);
