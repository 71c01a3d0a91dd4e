/* Inside tpm/ only: loading objects, and authorising their use. */
#pragma once

#include "tpm/command.h"
#include "tpm/key.h"

/* Loads a temporary. Its success also shows that job->hmac works. */
MUST_USE CK_RV job_load(struct tpm_job *job, const struct tpm_blob *blob,
                        const struct tpm_parent *parent, struct entity *out);

/*
 * Makes `key` the one that stays loaded, and says how to authorise one use of it: with its proof
 * if it wants one (CKR_PIN_NEEDED if there is none), and otherwise with its auth value.
 */
MUST_USE CK_RV job_use_key(struct tpm_job *job, const struct tpm_key *key, struct operand *out);

/* tpm_run() for a job that uses `key` once. The key's proof is spent, whatever the result. */
MUST_USE CK_RV tpm_run_with_key(struct tpm *tpm, const struct tpm_key *key, tpm_job_body work,
                                void *context);
