/* Running a token that will be thrown away, so that the TPM ends as it began. */
#pragma once

#include "tpm/tpm.h"

/*
 * From here until it is closed, all who share `tpm`'s connection keep no new storage key in the
 * TPM, and use none that is under the lockout. A fallback guard that they make is outside the
 * lockout, so nothing limits guesses at it: make no token that is meant to last.
 */
void tpm_begin_rehearsal(struct tpm *tpm);

/* Flushes what a dead process had loaded. A resource manager has done that already. */
MUST_USE CK_RV tpm_flush_abandoned(struct tpm *tpm);
