/* The count of wrong PINs, as the token's flags and messages show it. */
#pragma once

#include "login/login.h"

/* Asks the TPM. */
MUST_USE CK_RV tries_read(struct login *login, const struct token_authorization *authorization,
                          CK_USER_TYPE user, struct pin_tries *out);

/*
 * login_refresh() for showing the tries. A client may send no PIN while it seems locked or on its
 * last try, so then, and only then, this asks the TPM whether that is still so.
 */
MUST_USE CK_RV tries_refresh(struct login *login, struct token_authorization *authorization);

/*
 * Call it before a proof of the user's PIN. A stored count of wrong PINs may be a backup's, and
 * tries_account() must not compare the TPM's with that. It asks the TPM only if the count is not 0.
 */
void tries_confirm(struct login *login, struct token_authorization *authorization);

/* Keeps the token's flags in step with how a proof went, and passes its result on. */
MUST_USE CK_RV tries_account(struct login *login, const struct token_authorization *authorization,
                             CK_USER_TYPE user, CK_RV rv);

/* CKR_PIN_LOCKED if the user has no try left, and otherwise `rv`. */
MUST_USE CK_RV tries_locked_or(struct login *login, const struct token_authorization *authorization,
                               CK_RV rv);
