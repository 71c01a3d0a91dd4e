/* Taking the objects of a token with escrow out of its store, with no TPM, and into a new token. */
#pragma once

#include "crypto/private_key.h"
#include "object/object.h"

/*
 * Puts both of the token's keys on its keyring, and gives what opens its blobs. `key` is the
 * escrow's private half. If the token's record is damaged or edited, the result is
 * CKR_STORE_DAMAGED, or else `is_sound` is false and nothing in it can be trusted.
 */
MUST_USE CK_RV access_unlock_by_escrow(const struct token_access *access,
                                       const struct private_key *key, struct digest *storage_seed,
                                       bool *is_sound);

/* An object with its secrets in the clear, which belongs to no token. Starts as {0}. */
struct recovered {
    struct object *object;
    struct private_key *numbers; /* of a private key */
    bool lost_decrypting;        /* in recovered_place(), on a chip that gives a key one use */
};

void recovered_clear(struct recovered *recovered);

/* Opens every envelope of `stored`, so that one which has been edited is CKR_STORE_DAMAGED. */
MUST_USE CK_RV recovered_open(const struct token_access *access, const struct digest *storage_seed,
                              const struct object *stored, struct recovered *out);

/*
 * Makes its `object` one of this token, with its attributes as they were, ready to be stored.
 * CKR_KEY_SIZE_RANGE or CKR_CURVE_NOT_SUPPORTED if the TPM cannot hold it.
 */
MUST_USE CK_RV recovered_place(const struct token_access *access, struct recovered *recovered);
