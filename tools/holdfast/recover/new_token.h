/* Making a new token of one in a backup. */
#pragma once

#include "recover/saved_token.h"

struct recovery_order {
    const struct invocation *invocation;
    const struct public_key *escrow_key; /* of the new token */
    bool is_only_token;
};

/*
 * Makes the token in one transaction, as --label, --pin-file and --so-pin-file say. It names each
 * key that the TPM cannot hold, or not with all its uses, and counts it in `*left_out`.
 */
MUST_USE CK_RV new_token_from_saved(const struct recovery_order *order,
                                    const struct saved_token *saved, size_t *left_out);
