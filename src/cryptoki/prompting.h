/* Getting a PIN from the person in the middle of a call. */
#pragma once

#include "cryptoki/gate.h"

/* Whether an attempt to use a key gave `rv` for want of a PIN that the module can ask for. */
bool call_needs_pin(const struct call *call, CK_RV rv);

/*
 * After call_needs_pin(): asks the person, from outside the gate, unless the key's window is open.
 * One answer completes a deferred login and gives the proof, which is NULL if the key wants none.
 *
 * Anything may happen meanwhile, so look everything up again. If the session has gone,
 * `call->session` is NULL. `after_init` says that the application could have logged in itself.
 */
MUST_USE CK_RV call_prompt(struct call *call, const struct object *key, bool after_init,
                           struct pin_proof **out);
