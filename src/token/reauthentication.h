/* Getting the PIN again for one use of a key, from the application or from the person. */
#pragma once

#include "login/host_program.h"
#include "token/session.h"

/* Whether the application is told, by CKA_ALWAYS_AUTHENTICATE, that the context login is its job.
 */
MUST_USE CK_RV reauthentication_announced(const struct token_access *access,
                                          const struct object *key, bool *announced);

/* C_Login(CKU_CONTEXT_SPECIFIC), on a claimed session. */
MUST_USE CK_RV reauthentication_login(struct app_session *session,
                                      const struct token_access *access, struct view pin);

/* Proves the PIN, and drops the login if it is locked. */
MUST_USE CK_RV reauthentication_prove(struct slot *slot, const struct object *key, struct view pin,
                                      struct pin_proof **out);
