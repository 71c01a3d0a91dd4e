/* The program that the login serves, and what the login does on its behalf. */
#pragma once

#include <stdbool.h>

/* The last part of the path that was executed. It is not escaped. */
const char *host_program_name(void);

/* Whether this is ssh-agent's helper, which signs for programs that the module cannot see. */
bool host_is_agent(void);

enum prompt_policy {
    PROMPT_NEVER,
    PROMPT_WITHOUT_INIT, /* only in calls that leave the application no moment to log in */
    PROMPT_ALWAYS,       /* and keys hide their CKA_ALWAYS_AUTHENTICATE */
};

struct host_policy {
    enum prompt_policy prompts;
    bool is_openssh;
    bool is_agent;              /* `holdfast agent lock` applies to it */
    bool defers;                /* it may log in with no PIN, and a lock leaves it so */
    bool each_use_keeps_locked; /* the PIN for an each-use key does not unlock the other keys */
};

/* From the program's name and HOLDFAST_PROMPT. */
struct host_policy host_policy_read(void);
