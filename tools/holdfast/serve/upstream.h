/*
 * The agent that holds the keys that are not Holdfast's. Each client gets a connection of its own
 * there, to which its bindings are repeated, so that the upstream can enforce its constraints.
 */
#pragma once

#include "serve/binding.h"

/*
 * `path` is borrowed, and may be NULL. If no agent listens there when a key is added, a private
 * ssh-agent is started beside `own_socket`.
 */
MUST_USE CK_RV upstream_begin(const char *path, const char *own_socket);
void upstream_end(void);

/* Starts as {.socket = -1}, with the other two set. */
struct upstream {
    int client;
    const struct bindings *bindings;
    int socket;
    size_t bound; /* how many of the bindings it has been sent */
};

void upstream_clear(struct upstream *upstream);

/*
 * Passes a message on, and replaces `reply`. It waits for some milliseconds or FOREVER, but never
 * longer than the client does. CKR_NOT_FOUND if there is no upstream yet.
 */
MUST_USE CK_RV upstream_exchange(struct upstream *upstream, struct view message, int patience,
                                 struct bytes *reply);
