/* The agent's two listening sockets, which it makes itself unless systemd has passed them. */
#pragma once

#include <stdbool.h>

#include "serve/paths.h"

struct listener {
    int socket; /* -1 at first */
    char path[PATH_MAX];
    bool is_own; /* so its file is to be removed at the end */
};

struct listeners {
    struct listener agent;
    struct listener control;
};

/* With no `path`, the default socket. */
MUST_USE CK_RV listeners_open(const char *path, struct listeners *out);
void listeners_clear(struct listeners *listeners);
