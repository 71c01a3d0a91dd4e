/* The verbs for the agent that runs now. */
#include "agent/agent.h"

static CK_RV load(const struct invocation *invocation)
{
    AUTO(agent_options) options = {0};
    TRY(agent_options_given(invocation, &options));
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

static CK_RV lock(const struct invocation *invocation)
{
    return agent_lock(invocation->store);
}

const struct verb AGENT_LOCK_VERB = {
    .name = "agent lock",
    .summary = "have ssh-agent forget the PIN, and keep the keys",
    .description = "Ends the agent's login and every PIN window. The keys stay listed, with the "
                   "options of 'agent load', and the next use of one asks for the PIN.",
    .examples = {{"Before you leave the desk", "holdfast agent lock"}},
    .run = lock,
};

static CK_RV unload(const struct invocation *invocation)
{
    return agent_unload(invocation->store);
}

const struct verb AGENT_UNLOAD_VERB = {
    .name = "agent unload",
    .summary = "take the keys out of the running ssh-agent",
    .description = "Takes the keys out of the running ssh-agent. Its other keys stay.",
    .examples = {{"Until the next load or login", "holdfast agent unload"}},
    .run = unload,
};
