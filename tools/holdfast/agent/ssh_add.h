/* Having ssh-add put the module into the agent, and take it out. */
#pragma once

#include "agent/options.h"

/*
 * That the agent refuses is no failure, since some do so when they do not have the module. ssh-add
 * first checks `options`, so that a mistake in them leaves the agent as it was.
 */
MUST_USE CK_RV ssh_add_remove(const struct agent_options *options, bool *refused);

/*
 * Adds it with a deferred login, and so with no PIN. Remove it first: from OpenSSH 10.1 on, adding
 * it twice ends the agent.
 */
MUST_USE CK_RV ssh_add_module(const struct agent_options *options);
