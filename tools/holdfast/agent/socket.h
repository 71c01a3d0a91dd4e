/* The agent that SSH_AUTH_SOCK names: whether it can take the module, and what it holds. */
#pragma once

#include <sys/types.h>

#include "agent/identities.h"

/* Starts as {0}. */
struct agent_listing {
    struct identities identities;
    pid_t agent; /* the process that answered, or 0 if that cannot be seen */
};

void agent_listing_clear(struct agent_listing *listing);

/*
 * Replaces `out`. An open PIN prompt stalls the agent, so this gives up after `patience` seconds.
 * It fails, with the remedy, if there is no agent, or if that is GnuPG's or another machine's.
 */
MUST_USE CK_RV agent_list(int patience, struct agent_listing *out);

/* The same for the socket at `path`. */
MUST_USE CK_RV agent_list_at(const char *path, int patience, struct agent_listing *out);
