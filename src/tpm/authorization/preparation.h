/* Doing the TPM's work that needs no PIN while a person types one. */
#pragma once

#include "tpm/authorization/sealed_secret.h"

/*
 * Starts the salted sessions for the next tpm_secret_unseal() of `sealed` on these terms, or for
 * the next tpm_guard_prove() if `sealed` is NULL, and loads the first object that it will need.
 * This only saves time: it reports no failure, and another thread's use of the TPM may undo it.
 */
void tpm_prepare_for_pin(struct tpm *tpm, struct seal_terms terms, const struct tpm_blob *sealed);

/* Call it when the prompt has ended, with or without a PIN. It flushes what was not used. */
void tpm_end_preparation(struct tpm *tpm);

/* Inside tpm/ only: makes prepared sessions the job's two. False if there are none that fit. */
struct tpm_job;
bool job_take_prepared_sessions(struct tpm_job *job);
