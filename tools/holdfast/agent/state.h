/* What can be seen of the agent that SSH_AUTH_SOCK names, and what follows from that. */
#pragma once

#include "agent/presences.h"
#include "agent/record.h"
#include "agent/socket.h"

/* Starts as {0}. */
struct agent_state {
    struct agent_listing listed;
    struct identities stored;
    struct agent_record record;
    struct agent_presence presence; /* its `load` is 0 unless the module serves this store there */
};

void agent_state_clear(struct agent_state *state);

/* Changes nothing. `patience` is as for agent_list(). */
MUST_USE CK_RV agent_state_read(struct store *store, int patience, struct agent_state *out);

/* Whether the module is alive in the agent, on this store, and can read it. */
bool agent_has_module(const struct agent_state *state);

/* Whether the agent has exactly what the tool last gave it, and so the record's constraints. */
bool agent_matches_record(const struct agent_state *state);

/* An identity that the agent still lists, though it has been deleted, renamed or moved; or NULL. */
const struct identity *agent_first_stale(const struct agent_state *state);

/* A key of the store's that the agent lacks, or NULL. */
const struct identity *agent_first_missing(const struct agent_state *state);

/* A key of the store's that the agent is known to have from elsewhere than the module, or NULL. */
const struct identity *agent_first_copy(const struct agent_state *state);

/* What to say of such a key. */
#define OTHER_COPY                                                                             \
    "the agent has the key '%s' from a file or another module, and uses that copy; remove it " \
    "with `ssh-add -d` or `ssh-add -e`, then run `holdfast agent load`"
