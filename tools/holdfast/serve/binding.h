/*
 * What a connection has proved. With OpenSSH's extension session-bind@openssh.com, each ssh on the
 * way binds the connection to its session: it sends the host's key, the session's id and the host's
 * signature over that id. Only the first binding is sure to come from this machine, so a host that
 * forwards can leave out or make up the hosts behind it.
 */
#pragma once

#include "serve/key_blob.h"

#define SESSION_BIND "session-bind@openssh.com"

enum {
    MAX_BINDINGS = 16
};

struct binding {
    struct bytes message; /* as it came, for the upstream; the views point into it */
    struct view blob;
    struct view session;
    struct key_blob host_key;
    bool forwards;    /* the session forwards the agent; otherwise it is logging in */
    bool is_verified; /* false for a type of host key that Holdfast cannot verify */
};

/* Starts as {0}. */
struct bindings {
    struct binding items[MAX_BINDINGS];
    size_t size;
    bool is_tainted; /* a binding was refused, so nothing is known of the connection's way */
};

void bindings_clear(struct bindings *bindings);

/* Takes the extension's whole message. A failure taints the connection for good. */
MUST_USE CK_RV bindings_add(struct bindings *bindings, struct view message);

/* How many hosts have forwarded the connection. They are the first of the bindings. */
size_t bindings_forwarders(const struct bindings *bindings);

/* The verified host that the connection is logging in to, or NULL. */
const struct binding *bindings_destination(const struct bindings *bindings);
