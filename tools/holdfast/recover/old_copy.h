/*
 * Other copies of a recovered token in the present store. OpenSSH uses the first token that has a
 * given public key, so a copy that no longer works would hide the recovered one.
 */
#pragma once

#include "tokens/tokens.h"

/*
 * Gives the store's copy of `saved` if its TPM has been cleared or replaced, and otherwise leaves
 * `*out` alone. Fails if that copy has objects that `saved` lacks, and names them.
 */
MUST_USE CK_RV old_copy_find_dead(struct store *store, struct token *saved, struct token **out);

/* Saves the whole store beside itself, and says where. Hold the store's lock. */
MUST_USE CK_RV old_copy_keep(struct store *store, const struct token *dead);

/* Fails if a working token other than `dead`, which may be NULL, has all of `objects`. */
MUST_USE CK_RV old_copy_refuse_repeat(struct store *store, const struct token *dead,
                                      const struct object_list *objects);

/* Names another token of the store that has one of `objects`, which are in `token`. */
MUST_USE CK_RV old_copy_warn(struct store *store, const struct token *token,
                             const struct object_list *objects);
