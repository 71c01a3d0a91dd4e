/*
 * NV indices that have the form of a guard, and that no token in this store has. A lost store
 * leaves such an index behind, but so does every other user of the TPM.
 */
#pragma once

#include "cli/verb.h"
#include "tpm/tpm.h"

/* Gives the lowest one above `after`, or 0 if there is none. */
MUST_USE CK_RV stranded_index_next(struct store *store, struct tpm *tpm, uint32_t after,
                                   uint32_t *out);

/* Frees the one that --nv-index names, after asking. */
MUST_USE CK_RV stranded_index_delete(const struct invocation *invocation);
