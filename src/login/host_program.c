#include "login/host_program.h"

#include <string.h>
#include <sys/auxv.h>

#include "base/settings.h"

#define AGENT_HELPER "ssh-pkcs11-helper"

/* The agent's helper cannot ask for a PIN, and the others do not always log in again. */
static const char *const OPENSSH_PROGRAMS[] = {
    "ssh", "ssh-add", "ssh-agent", "ssh-keygen", AGENT_HELPER,
};

/* Not from argv, which ssh writes over. */
const char *host_program_name(void)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): getauxval() gives addresses as integers. */
    const char *path = (const char *)getauxval(AT_EXECFN);
    return basename(path ? path : "");
}

static bool is_openssh(void)
{
    const char *name = host_program_name();
    for (size_t i = 0; i < LENGTH(OPENSSH_PROGRAMS); i++)
        if (strcmp(name, OPENSSH_PROGRAMS[i]) == 0)
            return true;
    return false;
}

bool host_is_agent(void)
{
    return strcmp(host_program_name(), AGENT_HELPER) == 0;
}

struct host_policy host_policy_read(void)
{
    struct host_policy policy = {.is_openssh = is_openssh(), .is_agent = host_is_agent()};
    const char *chosen = setting("HOLDFAST_PROMPT");
    if (chosen && strcmp(chosen, "never") == 0)
        policy.prompts = PROMPT_NEVER;
    else if (policy.is_openssh || (chosen && strcmp(chosen, "always") == 0))
        policy.prompts = PROMPT_ALWAYS;
    else
        policy.prompts = PROMPT_WITHOUT_INIT;
    policy.defers = policy.is_openssh && policy.prompts != PROMPT_NEVER;
    return policy;
}
