/* Keeping the running agent's keys the same as the store's. */
#pragma once

#include "agent/record.h"

/* The agent, beside the store. Starts as {0}. */
struct agent_state {
    struct identities listed;
    struct identities stored;
    struct agent_record record;
};

void agent_state_clear(struct agent_state *state);

/* Changes nothing. `patience` is as for agent_list(). */
MUST_USE CK_RV agent_state_read(struct store *store, int patience, struct agent_state *out);

/* An identity that the agent still lists, though it has been deleted, renamed or moved; or NULL. */
const struct identity *agent_first_stale(const struct agent_state *state);

/*
 * Brings the agent up to date, and says so. If it is up to date, it keeps its login. With NULL for
 * `options` it takes those of this agent's last load, or else those of `agent enable`.
 */
MUST_USE CK_RV agent_load(struct store *store, const struct agent_options *options);

/* Ends the login and every PIN window, by loading the module anew if the agent has it. */
MUST_USE CK_RV agent_lock(struct store *store);

MUST_USE CK_RV agent_unload(struct store *store);

/* Runs a verb that changes keys. If it does, this updates the agent, or says how to. */
MUST_USE CK_RV agent_follow(const struct invocation *invocation);
