/* Logging in now, and giving the PIN when a key is first used. For OpenSSH's programs alone. */
#pragma once

#include "token/login.h"

/* What C_Login is given in place of a PIN. It is no secret, and no token can have it as its PIN. */
#define DEFERRED_LOGIN_PIN                                                     \
    "holdfast: this is not a PIN. It asks the module to defer the login, and " \
    "to prompt for the real PIN when one of the token's keys is first used."

_Static_assert(sizeof DEFERRED_LOGIN_PIN - 1 > MAX_PIN_SIZE, "a token could have this PIN");
