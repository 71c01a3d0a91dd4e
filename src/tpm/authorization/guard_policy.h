/* Inside tpm/ only: passing the guard in a policy session. */
#pragma once

#include "tpm/authorization/guard.h"
#include "tpm/command.h"

/*
 * Proves the PIN to job->policy, in job->hmac, which this ends. The job's two sessions must have
 * been seen to work. `window` is NULL, or gets its ticket.
 */
MUST_USE CK_RV policy_guard(struct tpm_job *job, const struct tpm_guard *guard,
                            const struct tpm_auth *pin, struct pin_window *window);

/* Shows job->policy the window's ticket. CKR_NO_PIN_WINDOW if the TPM no longer takes it. */
MUST_USE CK_RV policy_ticket(struct tpm_job *job, const struct tpm_guard *guard,
                             const struct pin_window *window);

/* CKR_PIN_INCORRECT if the last command failed for a wrong auth value, and otherwise `rv`. */
MUST_USE CK_RV wrong_pin_or(const struct tpm_job *job, CK_RV rv);
