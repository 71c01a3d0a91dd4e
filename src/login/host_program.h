/* The program that has loaded the module, and what the module does on its behalf. */
#pragma once

#include <stdbool.h>

/* The last part of the path that was executed. It is not escaped. */
const char *host_program_name(void);

bool host_is_openssh(void);

/* ssh-agent's helper: it logs in to every token with one PIN, and signs for unseen programs. */
bool host_is_agent(void);

enum prompt_policy {
    PROMPT_NEVER,
    PROMPT_WITHOUT_INIT, /* only in calls that leave the application no moment to log in */
    PROMPT_ALWAYS,       /* and keys hide their CKA_ALWAYS_AUTHENTICATE */
};

/* From HOLDFAST_PROMPT, else by whether this program is one of OpenSSH's. */
enum prompt_policy prompt_policy(void);

/* Whether a login may be deferred: in OpenSSH's programs, unless prompts are forbidden. */
bool host_defers_login(void);
