/* Logging in as the SO, and changing PINs and the binding. Each costs at most one try. */
#pragma once

#include "login/pin.h"
#include "token/token.h"

enum {
    DEFAULT_PIN_TRIES = 10,
    MAX_PIN_TRIES = 1000,
};

/* login_with_pin() for the SO. */
MUST_USE CK_RV token_login_so(struct token *token, struct view pin);

/* Logs in as CKU_USER or CKU_SO, in place of whoever was logged in. */
MUST_USE CK_RV token_login(struct token *token, CK_USER_TYPE user, struct view pin);

/* With the SO logged in, in any boot state: binds the token anew, or to nothing. */
MUST_USE CK_RV token_bind(struct token *token, const struct tpm_binding *binding);

/* C_SetPIN, with or without a login. On a token with no PIN this gives the user one. */
MUST_USE CK_RV token_change_pin(struct token *token, CK_USER_TYPE user, struct view old_pin,
                                struct view new_pin);

/* The same for the SO, whose new PIN may be a recovery code. */
MUST_USE CK_RV token_change_so_pin(struct token *token, struct view old_pin, struct view new_pin,
                                   enum so_pin_kind new_kind);

/*
 * C_InitPIN, with the SO logged in. It also unlocks the PIN and rebuilds a lost guard. An empty
 * PIN makes a token with no PIN, and is allowed only if the token has never had one.
 */
MUST_USE CK_RV token_reset_pin(struct token *token, struct view new_pin);
