/* Proving and changing PINs. Each proof costs at most one try, and is never repeated. */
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
/* Also closes every PIN window. */
void token_logout(struct token *token);

/*
 * Proves the user's PIN for one use of a re-authenticating key: see struct token_access's `proof`.
 * It opens the key's PIN window, if it has one. Here the wrong PIN that uses up the last try is
 * already CKR_PIN_LOCKED.
 */
MUST_USE CK_RV token_prove(struct token *token, const struct object *key, struct view pin,
                           struct pin_proof **out);

/* The same with no PIN, while the key's window is open. Otherwise CKR_PIN_NEEDED. */
MUST_USE CK_RV token_prove_by_window(struct token *token, const struct object *key,
                                     struct pin_proof **out);

/*
 * CKR_WRONG_BOOT_STATE if the token is bound to another. Call it before asking anyone for the
 * user's PIN. For a token that is not bound it sends no TPM command.
 */
MUST_USE CK_RV token_check_boot_state(struct token *token);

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
