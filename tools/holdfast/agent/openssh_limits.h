/* What OpenSSH cannot take, found before the agent is given it. */
#pragma once

#include "agent/state.h"

/* Fails if a label is too long, or if the agent's list would be, which can end the agent. */
MUST_USE CK_RV agent_check_limits(struct store *store, const struct agent_state *state);
