/* The NV indices that have the form of a guard, whichever store or user they belong to. */
#pragma once

#include "tpm/tpm.h"

/* Gives the lowest one above `after`, or 0 if there is none. */
MUST_USE CK_RV tpm_pin_index_next(struct tpm *tpm, uint32_t after, uint32_t *out);

/* Frees one that tpm_pin_index_next() has given. It does not ask whose it is. */
MUST_USE CK_RV tpm_pin_index_free(struct tpm *tpm, uint32_t index);
