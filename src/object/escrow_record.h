/* Whether a token's record of its escrow is the one that the token was made with. */
#pragma once

#include "object/token_access.h"

/* Whether the record says so, in any of its parts. */
bool token_has_escrow(const struct token_record *token);

/* Needs no key. CKR_STORE_DAMAGED if an escrow has plainly been added, swapped or taken away. */
MUST_USE CK_RV escrow_record_check_form(const struct token_record *token);

/* CKR_ACTION_PROHIBITED if it has escrow, which cannot cover a key that another tool made. */
MUST_USE CK_RV escrow_check_adoption(const struct token_record *token);

/* Sets `escrow_mac`, under the token's OPEN_KEY. */
MUST_USE CK_RV escrow_record_seal(struct token_record *token, const struct secret *open_key);

/* CKR_STORE_DAMAGED if it has been edited. The second asks the TPM for the key, if it needs it. */
MUST_USE CK_RV escrow_record_check(const struct token_record *token, const struct secret *open_key);
MUST_USE CK_RV access_check_escrow(const struct token_access *access);
