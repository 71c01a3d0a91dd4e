/*
 * Opening on the host what a TPM has wrapped, after "Protected Storage" and "Duplication" in part 1
 * of the TPM 2.0 specification. Everything given may be forged, and is then CKR_STORE_DAMAGED.
 */
#pragma once

#include "crypto/private_key.h"
#include "tpm/authorization/escrow.h"

/* The seedValue of the token's storage key, which opens all its children. `key` is the escrow's. */
MUST_USE CK_RV tpm_escrow_open(const struct tpm_escrow *escrow, const struct private_key *key,
                               struct digest *storage_seed);

/* Replaces `out`, which should be locked, with an AES key, an HMAC key or sealed data. */
MUST_USE CK_RV tpm_unwrap_value(const struct digest *storage_seed, const struct tpm_blob *blob,
                                struct bytes *out);
MUST_USE CK_RV tpm_unwrap_private_key(const struct digest *storage_seed,
                                      const struct tpm_blob *blob, struct private_key **out);
