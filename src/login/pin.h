/* Proving the user's PIN to the TPM. Each proof costs at most one try, and is never repeated. */
#pragma once

#include "login/login.h"

enum {
    MIN_PIN_SIZE = 4,
    MAX_PIN_SIZE = 128,
};

/*
 * From a PIN to the auth value that the TPM compares. The second answers CKR_PIN_INCORRECT for a
 * PIN of impossible length, and the third CKR_PIN_LEN_RANGE.
 */
MUST_USE CK_RV pin_to_auth(const struct secret *salt, struct view pin, struct tpm_auth *out);
MUST_USE CK_RV plausible_pin_to_auth(const struct secret *salt, struct view pin, size_t least,
                                     struct tpm_auth *out);
MUST_USE CK_RV pin_check_size(struct view pin, size_t least);

/* Unseals the root secret, and logs nobody in. On a token with no PIN, `pin` is not looked at. */
MUST_USE CK_RV login_open_root(struct login *login, const struct token_authorization *authorization,
                               struct view pin, struct secret *root);

/* Logs the user in, or completes a deferred login. */
MUST_USE CK_RV login_with_pin(struct login *login, struct view pin);

/*
 * Proves the PIN for one use of a re-authenticating key, and opens the key's PIN window if it has
 * one. The wrong PIN that uses up the last try is already CKR_PIN_LOCKED, and locks the login.
 */
MUST_USE CK_RV login_prove(struct login *login, const struct object *key, struct view pin,
                           struct pin_proof **out);

/*
 * CKR_WRONG_BOOT_STATE if the token is bound to another. Call it before asking anyone for the
 * user's PIN. For a token that is not bound it sends no TPM command.
 */
MUST_USE CK_RV login_check_boot_state(struct login *login);
