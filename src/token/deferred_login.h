/*
 * Logging in now, and giving the PIN when a key is first used. This is for OpenSSH's programs
 * alone, because ssh-agent logs in once, when it is given the module, and never again.
 */
#pragma once

#include "token/login.h"
#include "token/slots.h"

/* What C_Login is given in place of a PIN. It is no secret, and no token can have it as its PIN. */
#define DEFERRED_LOGIN_PIN                                                     \
    "holdfast: this is not a PIN. It asks the module to defer the login, and " \
    "to prompt for the real PIN when one of the token's keys is first used."

_Static_assert(sizeof DEFERRED_LOGIN_PIN - 1 > MAX_PIN_SIZE, "a token could have this PIN");

/*
 * C_Login(CKU_USER) in one of OpenSSH's programs. DEFERRED_LOGIN_PIN sends no TPM command. The
 * agent's first call with a real PIN settles every token, and its later calls collect the answers.
 */
MUST_USE CK_RV deferred_login(struct slots *slots, struct slot *slot, struct view pin);
