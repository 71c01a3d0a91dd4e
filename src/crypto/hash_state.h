/* A digest in progress that can be saved as bytes, and carried on from them. */
#pragma once

#include "crypto/hash.h"

struct hash_state;

MUST_USE CK_RV hash_state_new(enum hash hash, struct hash_state **out);
void hash_state_free(struct hash_state *state);
DEFINE_OWNED(hash_state, hash_state_free)

void hash_state_update(struct hash_state *state, struct view data);
void hash_state_finish(struct hash_state *state, struct digest *out);

/* The bytes are in this machine's layout, hold the last of the input, and last as `state` does. */
struct view hash_state_view(const struct hash_state *state);

/* Takes any bytes. CKR_SAVED_STATE_INVALID, and no change, unless they suit this state's hash. */
MUST_USE CK_RV hash_state_restore(struct hash_state *state, struct view saved);
