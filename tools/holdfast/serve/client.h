/* What the agent does for a connection to its own socket. */
#pragma once

#include "serve/caller.h"

/* Answers the client's messages until it hangs up, stalls or breaks the framing. */
void client_serve(int socket, struct caller *caller);
