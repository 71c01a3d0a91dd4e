/* Bringing the agent up to date after a verb that changes keys. */
#include <stdio.h>
#include <unistd.h>

#include "agent/agent.h"
#include "agent/enabled.h"
#include "agent/own_agent.h"
#include "base/settings.h"
#include "cli/output.h"

/* The agent may have had these from ssh-add. A later load must know them to be the module's. */
static CK_RV remember(const struct identities *before)
{
    AUTO(agent_record_lock) lock = {-1};
    AUTO(agent_record) record = {0};
    TRY(agent_record_lock_take(&lock));
    TRY(agent_record_read(&record));
    TRY(identities_add_all(&record.identities, before));
    return agent_record_write(&record);
}

static CK_RV follow_change(struct store *store, const struct identities *before)
{
    AUTO(identities) after = {0};
    TRY(identities_of_store(store, &after));
    const bool has_lost = first_missing(before, &after, SAME_IN_ALL);
    if (!has_lost && !first_missing(&after, before, SAME_IN_ALL))
        return CKR_OK;

    AUTO(enabled) enabled = {0};
    TRY(enabled_read(&enabled));
    /* Holdfast's own agent reads the store for itself. */
    if (agent_is_ours() || enabled.agent == ENABLED_OURS)
        return CKR_OK;
    const char *socket = setting("SSH_AUTH_SOCK");
    if (has_lost && socket && access(socket, F_OK) == 0)
        TRY(remember(before));
    if (enabled.agent == ENABLED_STOCK)
        return agent_load(store, NULL);
    if (socket || isatty(STDERR_FILENO)) {
        say("To bring ssh-agent up to date:      holdfast agent load");
        say("To have that done for you, always:  holdfast agent enable");
    }
    return CKR_OK;
}

CK_RV agent_follow(const struct invocation *invocation)
{
    /* The verb may be the one that mends the store, which then counts as having had no keys. */
    AUTO(identities) before = {0};
    if (identities_of_store(invocation->store, &before) != CKR_OK)
        failure_forget();
    const CK_RV rv = invocation->verb->run(invocation);
    char cause[1024];
    snprintf(cause, sizeof cause, "%s", rv == CKR_OK ? "" : explain(rv));

    /* The verb's data does not wait for the agent. main() checks the stream for errors. */
    fflush(stdout);
    /* A verb that fails may have done part of its work. One that succeeds does not fail here. */
    const CK_RV followed = follow_change(invocation->store, &before);
    if (followed != CKR_OK && rv == CKR_OK)
        say("holdfast: the agent is not up to date: %s", explain(followed));
    failure_forget();
    return rv == CKR_OK ? CKR_OK : FAIL(rv, "%s", cause);
}
