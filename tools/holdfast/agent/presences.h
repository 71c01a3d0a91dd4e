/* The agents that can use the store's keys now, as the kernel shows them. None has to answer. */
#pragma once

#include "login/agent_presence.h"
#include "store/store.h"

/* Starts as {0}. */
struct presences {
    struct agent_presence *items;
    size_t size;
};

void presences_clear(struct presences *presences);

/* Replaces `out`. */
MUST_USE CK_RV presences_list(struct presences *out);

bool presences_have_load(const struct presences *presences, uint32_t load);

/*
 * That of the process `agent`, or else that of `load`, which finds an agent behind a proxy. Its
 * `load` is 0 if there is neither.
 */
struct agent_presence presence_find(pid_t agent, uint32_t load);

/*
 * An ssh-agent whose helper has the store open but shows no presence, or 0. Its module is of a
 * release that does not know the lock mark. `only` is the agent to look at, or 0 for all.
 */
pid_t agent_with_older_module(const struct store *store, pid_t only);
