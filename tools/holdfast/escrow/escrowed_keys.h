/* Whether a token's escrow covers the keys in it. None of this needs the TPM. */
#pragma once

#include "object/object.h"

/* Whether the object has a secret in the TPM that no escrow key could recover. */
bool is_outside_escrow(const struct object *object);

/*
 * CKR_STORE_DAMAGED if the token has escrow and holds such an object. Holdfast never makes one, so
 * someone has added the escrow to a token that had keys.
 */
MUST_USE CK_RV escrow_check_keys(const struct token_access *access);
