/* Taking over a key that another tool made in this TPM. */
#pragma once

#include "object/object.h"
#include "tpm/key.h"

/*
 * Gives the key an auth value of its own, proves that it works, and makes its object, which is
 * not stored. The old auth value is sent once; CKR_PIN_INCORRECT if it is wrong.
 */
MUST_USE CK_RV key_adopt(const struct token_access *access, const struct attributes *template,
                         const struct tpm_key *foreign, struct object **out);
