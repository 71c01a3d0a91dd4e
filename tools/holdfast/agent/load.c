/* The verbs that put the keys into the running agent, and take them out. */
#include "agent/agent.h"
#include "agent/own_agent.h"
#include "base/settings.h"
#include "cli/output.h"

static CK_RV load_own_agent(struct store *store, const struct agent_options *options)
{
    if (options->size > 0)
        return FAIL(CKR_FUNCTION_FAILED, "the agent is Holdfast's own, which takes its constraints "
                                         "from `holdfast agent rule`");
    TRY(own_agent_check(store, setting("SSH_AUTH_SOCK")));
    say("The agent is Holdfast's own, and serves this store with no loading.");
    return CKR_OK;
}

static CK_RV load(const struct invocation *invocation)
{
    AUTO(agent_options) options = {0};
    TRY(agent_options_given(invocation, &options));
    if (agent_is_ours())
        return load_own_agent(invocation->store, &options);
    return agent_load(invocation->store, options.size > 0 ? &options : NULL);
}

const struct verb AGENT_LOAD_VERB = {
    .name = "agent load",
    .summary = "give the keys to the running ssh-agent",
    .description = "Gives the keys to the running ssh-agent. It needs no PIN: the agent asks for "
                   "that when a key is first used. If the agent is up to date, nothing changes.\n"
                   "With no options it keeps those that this agent last got from it, or else "
                   "those of 'agent enable'. To drop them, run 'agent unload' first.",
    .options = {AGENT_OPTIONS},
    .examples = {{"Give the keys to the agent", "holdfast agent load"},
                 {"For eight hours, and for one server alone",
                  "holdfast agent load --lifetime 8h --destination git.example.org"}},
    .run = load,
};

static CK_RV unload(const struct invocation *invocation)
{
    if (agent_is_ours())
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent is Holdfast's own, which always has the keys; use `holdfast agent "
                    "lock`, `holdfast agent rule KEY --hide` or `holdfast agent disable`");
    TRY(agent_unload(invocation->store));
    say("The agent has none of your keys now.");
    return CKR_OK;
}

const struct verb AGENT_UNLOAD_VERB = {
    .name = "agent unload",
    .summary = "take the keys out of the running ssh-agent",
    .description = "Takes the keys out of the running ssh-agent. Its other keys stay.",
    .examples = {{"Until the next load or login", "holdfast agent unload"}},
    .run = unload,
};
