/*
 * What the running agent has been given. An agent tells neither which of its keys are the module's
 * nor what constraints they have, so the tool notes both, in a folder that ends with the login.
 */
#pragma once

#include "agent/options.h"

/* Starts as {0}. */
struct agent_record {
    bool loaded; /* by the tool, with these options */
    struct agent_options options;
    uint32_t load;                /* as in the module's presence; the options hold for no other */
    int64_t since;                /* the load's time, by seconds_since_boot(), or 0 */
    struct identities served;     /* what that load added to the agent's list */
    struct identities identities; /* all that the store has had since; the agent may list any */
};

void agent_record_clear(struct agent_record *record);

/* Each is for the agent that SSH_AUTH_SOCK names. With no record, `out` stays empty. */
MUST_USE CK_RV agent_record_read(struct agent_record *out);
MUST_USE CK_RV agent_record_write(const struct agent_record *record);

/* The clock by which ssh-agent ends a lifetime. */
int64_t seconds_since_boot(void);

/* Lets one process at a time change the agent and its record. Starts as {-1}. */
struct agent_record_lock {
    int descriptor;
};

MUST_USE CK_RV agent_record_lock_take(struct agent_record_lock *lock);
void agent_record_lock_clear(struct agent_record_lock *lock);
