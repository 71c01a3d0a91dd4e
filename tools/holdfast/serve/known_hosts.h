/* The names of hosts. A binding has only a key, which OpenSSH's known_hosts files tie to names. */
#pragma once

#include "serve/key_blob.h"

struct host_name {
    char text[256]; /* as ssh records it: "prod", or "[prod]:2222" for another port than 22 */
};

/* Whether ssh would take this key or certificate for that host. With no `key`, any will do. */
bool known_hosts_vouch(const struct key_blob *key, const char *name);

/*
 * A name for which that is so, or an empty one. A hashed name can only be guessed, so this tries
 * the words in `hints` and the hosts in ~/.ssh/config.
 */
struct host_name known_hosts_name(const struct key_blob *key, const char *hints);
