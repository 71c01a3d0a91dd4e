/* Inside tpm/ only: loading objects, and authorising their use. */
#pragma once

#include "tpm/command.h"
#include "tpm/key.h"

/* The storage key for a new object: with escrow the token's own, unless the object is fixedTPM. */
MUST_USE CK_RV job_parent_for(struct tpm_job *job, TPMA_OBJECT attributes, struct entity *out);

/* Loads a temporary. Its success also shows that job->hmac works, if that is salted. */
MUST_USE CK_RV job_load(struct tpm_job *job, const struct tpm_blob *blob,
                        const struct tpm_parent *parent, struct entity *out);

/* Loads a public key as a temporary. CKR_KEY_SIZE_RANGE if this TPM will not have such a key. */
MUST_USE CK_RV job_load_external(struct tpm_job *job, const struct tpm_public *area,
                                 struct entity *out);

/*
 * Makes `key` the one that stays loaded, and says how to authorise one use of it: with its proof
 * if it wants one (CKR_USER_NOT_LOGGED_IN if it has none), and otherwise with its auth value.
 */
MUST_USE CK_RV job_use_key(struct tpm_job *job, const struct tpm_key *key, struct operand *out);

/*
 * Runs a job that uses `key` once, on input that is no secret. The key's proof is spent, whatever
 * the result.
 */
MUST_USE CK_RV tpm_run_with_key(struct tpm *tpm, const struct tpm_key *key, tpm_job_body work,
                                void *context);
