/* Proving that a key works in the TPM, before its owner is told to remove the original. */
#pragma once

#include "keys/compute.h"

/*
 * Signs, and decrypts or derives, as far as the key's usage goes, and checks each answer against
 * `original`, the public half that the file holds.
 */
MUST_USE CK_RV key_try(struct key_in_use use, const struct public_key *original);

/* The two halves of that, whatever the usage. The second decrypts or derives. */
MUST_USE CK_RV key_try_signing(struct key_in_use use, const struct public_key *original);
MUST_USE CK_RV key_try_opening(struct key_in_use use, const struct public_key *original);
