/*
 * How the tool sees which agents have the module, which an agent's list of keys does not show. In
 * ssh-agent's helper the module holds a read lock on one byte of the store's folder, and the byte's
 * offset encodes a struct agent_presence. Such a lock needs no room on the disk, hinders nobody,
 * and ends with the process. Modules from before the lock mark hold none.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "base/result.h"

struct agent_presence {
    pid_t agent;      /* the process that answers on the agent's socket */
    uint32_t load;    /* never 0, and different each time that the module is added */
    bool is_outdated; /* it cannot read the newest format of the store */
    bool has_display; /* or a prompt that needs none */
};

/* Each is for the store that the environment names. Only one thread may call the first two. */
void agent_presence_begin(pid_t agent);
void agent_presence_end(void);

/* Steps through the presences, with `*cursor` at first 0. False after the last. */
bool agent_presence_next(int64_t *cursor, struct agent_presence *out);
