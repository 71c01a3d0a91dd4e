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
    struct identities identities; /* all that the store has had since; the agent may list any */
};

void agent_record_clear(struct agent_record *record);

/* Each is for the agent that SSH_AUTH_SOCK names. With no record, `out` stays empty. */
MUST_USE CK_RV agent_record_read(struct agent_record *out);
MUST_USE CK_RV agent_record_write(const struct agent_record *record);

/* The right to change the agent and its record, which one process has at a time. Starts as {-1}. */
struct agent_turn {
    int descriptor;
};

MUST_USE CK_RV agent_turn_take(struct agent_turn *turn);
void agent_turn_clear(struct agent_turn *turn);
