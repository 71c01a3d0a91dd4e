/* The agent that SSH_AUTH_SOCK names: whether it can take the module, and what it lists. */
#pragma once

#include "agent/identities.h"

/*
 * Replaces `out`. An open PIN prompt stalls the agent, so this gives up after `patience` seconds.
 * It fails, with the remedy, if there is no agent, or if that is GnuPG's or another machine's.
 */
MUST_USE CK_RV agent_list(int patience, struct identities *out);
