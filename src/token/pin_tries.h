/* Inside token/ only: the count of wrong PINs, as the token's flags and messages show it. */
#pragma once

#include "token/token.h"

/* Asks the TPM. */
MUST_USE CK_RV tries_read(struct token *token, const struct token_authorization *authorization,
                          CK_USER_TYPE user, struct pin_tries *out);

/* Keeps the token's flags in step with how a proof went, and passes its result on. */
MUST_USE CK_RV tries_account(struct token *token, const struct token_authorization *authorization,
                             CK_USER_TYPE user, CK_RV rv);

/* CKR_PIN_LOCKED if the user has no try left, and otherwise `rv`. */
MUST_USE CK_RV tries_locked_or(struct token *token, const struct token_authorization *authorization,
                               CK_RV rv);
