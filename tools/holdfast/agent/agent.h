/* Keeping the keys in a stock ssh-agent the same as the store's. */
#pragma once

#include "agent/state.h"

/*
 * Brings the agent up to date, and says so. If it is up to date, it keeps its login. With NULL for
 * `options` it takes those of this agent's last load, or else those of `agent enable`.
 */
MUST_USE CK_RV agent_load(struct store *store, const struct agent_options *options);

/*
 * Takes the module out and adds it with `options`, which ends its login. The record is then of
 * this load, and the caller writes it. Hold the record's lock.
 */
MUST_USE CK_RV agent_reload(struct agent_state *state, const struct agent_options *options);

/* Takes the module out, and sees that it has gone. It updates `listed` and `presence`. */
MUST_USE CK_RV agent_remove_module(struct agent_state *state, const struct agent_options *options);

MUST_USE CK_RV agent_unload(struct store *store);

/* Runs a verb that changes keys. If it does, this updates the agent, or says how to. */
MUST_USE CK_RV agent_follow(const struct invocation *invocation);
