/* The public half of RSA and ECDSA. */
#pragma once

#include "crypto/public_key.h"

/* Replaces `out` with `block`, which is in range, to the power of the public exponent. */
MUST_USE CK_RV rsa_apply_public(const struct public_key *key, struct view block, struct bytes *out);

/* `signature` is r and s, of equal length; the digest may have any. Or CKR_SIGNATURE_INVALID. */
MUST_USE CK_RV ecdsa_verify(const struct public_key *key, struct view digest,
                            struct view signature);
