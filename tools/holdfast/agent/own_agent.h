/* Holdfast's own agent, `holdfast agent serve`, as the other agent verbs and the doctor meet it. */
#pragma once

#include "store/store.h"

/* Whether it is what SSH_AUTH_SOCK names. */
bool agent_is_ours(void);

/* Succeeds if it answers at `socket`, and serves this store. */
MUST_USE CK_RV own_agent_check(const struct store *store, const char *socket);

/* Has it wipe its secrets at once, at SSH_AUTH_SOCK and at its default socket, if it runs there. */
void own_agent_lock(void);
