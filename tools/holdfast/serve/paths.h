/* Where Holdfast's own agent keeps its socket and its files. None of them need exist. */
#pragma once

#include <limits.h>

#include "base/result.h"

/* The control socket's path is the agent's socket's with this added. ssh never forwards it. */
#define CONTROL_SUFFIX ".control"

/* The default socket's path under XDG_RUNTIME_DIR. */
#define RUNTIME_SOCKET "holdfast/agent.sock"

MUST_USE CK_RV default_socket_path(char path[PATH_MAX]);

/* A file under XDG_CONFIG_HOME, and one under XDG_STATE_HOME. */
MUST_USE CK_RV rules_path(char path[PATH_MAX]);
MUST_USE CK_RV log_path(char path[PATH_MAX]);

MUST_USE CK_RV home_path(const char *name, char path[PATH_MAX]);
