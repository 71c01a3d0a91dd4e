/* Most SSH hosts have an Ed25519 key. No TPM computes with one, so Holdfast only verifies. */
#pragma once

#include "base/bytes.h"

/* CKR_SIGNATURE_INVALID if it does not hold, or if the key is malformed. */
MUST_USE CK_RV ed25519_verify(struct view key, struct view message, struct view signature);
