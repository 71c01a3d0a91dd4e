/* What the agent does for a connection to its control socket. */
#pragma once

#include "cli/verb.h"

/* Carries out the one command that comes. `invocation` is the agent's own. */
void command_serve(int socket, const struct invocation *invocation);
