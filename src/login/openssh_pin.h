/*
 * C_Login(CKU_USER) in OpenSSH's programs. They log in once and never again, so they may defer the
 * login. And `ssh-add -s` has the agent try its one PIN on every token.
 */
#pragma once

#include "login/pin.h"

/* What C_Login is given in place of a PIN. It is no secret, and no token can have it as its PIN. */
#define DEFERRED_LOGIN_PIN                                                     \
    "holdfast: this is not a PIN. It asks the module to defer the login, and " \
    "to prompt for the real PIN when one of the token's keys is first used."

_Static_assert(sizeof DEFERRED_LOGIN_PIN - 1 > MAX_PIN_SIZE, "a token could have this PIN");

/* Whether this is the first of the agent's calls with a PIN that may be any token's. */
bool openssh_starts_offer(struct login *login, struct view pin);

/*
 * Then: tries the PIN on all the tokens at once, and gives the answer of `first`. The agent's later
 * calls collect the other answers. It overwrites the array.
 */
MUST_USE CK_RV openssh_offer_pin(struct login *first, struct login **logins, size_t length,
                                 struct view pin);

/* Any other call. DEFERRED_LOGIN_PIN sends no TPM command. */
MUST_USE CK_RV openssh_login(struct login *login, struct view pin);
