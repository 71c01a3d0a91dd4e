/* Reading a store that anyone may have written, as far as that goes without a TPM. */
#pragma once

#include "store/tokens.h"

void stored_read_loose_indices(struct store *store);

/* Loads the token in a slot, and then reads and uses one of its objects, or all if `id` is 0. */
void stored_read_token(struct store *store, int64_t slot, int64_t id);
