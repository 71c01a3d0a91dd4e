#include "agent/agent.h"

#include <stdio.h>
#include <unistd.h>

#include "agent/enabled.h"
#include "agent/prompter.h"
#include "agent/socket.h"
#include "agent/ssh_add.h"
#include "base/settings.h"
#include "cli/output.h"

#define OTHER_COPY                                                                             \
    "the agent has the key '%s' from a file or another module, and uses that copy; remove it " \
    "with `ssh-add -d` or `ssh-add -e`"

/* In seconds, and longer than a prompt stays open, with its further tries. */
enum {
    PATIENCE = 400
};

static const struct agent_options NO_OPTIONS;

void agent_state_clear(struct agent_state *state)
{
    identities_clear(&state->listed);
    identities_clear(&state->stored);
    agent_record_clear(&state->record);
}

CK_RV agent_state_read(struct store *store, int patience, struct agent_state *out)
{
    TRY(agent_list(patience, &out->listed));
    TRY(identities_of_store(store, &out->stored));
    return agent_record_read(&out->record);
}

const struct identity *agent_first_stale(const struct agent_state *state)
{
    for (size_t i = 0; i < state->record.identities.size; i++) {
        const struct identity *given = &state->record.identities.items[i];
        const bool is_kept = identities_have(&state->stored, given, SAME_KEY);
        if (!identities_have(&state->stored, given, SAME_IN_ALL) &&
            identities_have(&state->listed, given, is_kept ? SAME_KEY_AND_COMMENT : SAME_KEY))
            return given;
    }
    return NULL;
}

static CK_RV record_add(struct agent_record *record, const struct identities *identities)
{
    for (size_t i = 0; i < identities->size; i++)
        TRY(identities_add(&record->identities, &identities->items[i]));
    return CKR_OK;
}

static CK_RV record_load(const struct agent_state *state, const struct agent_options *options)
{
    /* It borrows its members. */
    return agent_record_write(
        &(struct agent_record){.loaded = true, .options = *options, .identities = state->stored});
}

/* Leaves the options that hold for this agent in the record. */
static CK_RV recall_options(struct agent_record *record)
{
    bool enabled = false;
    return record->loaded ? CKR_OK : enabled_read(&enabled, &record->options);
}

/* `*copy` is a key of the store's that the agent lists even without the module, or NULL. */
static CK_RV remove_module(struct agent_state *state, const struct agent_options *options,
                           const struct identity **copy)
{
    TRY(ssh_add_remove(options));
    TRY(agent_list(PATIENCE, &state->listed));
    *copy = first_among(&state->stored, &state->listed, SAME_KEY);
    return CKR_OK;
}

static CK_RV add_module(struct agent_state *state, const struct agent_options *options)
{
    /* An agent refuses a module that brings it no new key. */
    if (first_missing(&state->stored, &state->listed, SAME_KEY))
        TRY(ssh_add_module(options));
    TRY(record_load(state, options));
    TRY(agent_list(PATIENCE, &state->listed));
    const struct identity *missing = first_missing(&state->stored, &state->listed, SAME_KEY);
    if (missing)
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent took the module, but does not list the key '%s'; start it with this "
                    "shell's HOLDFAST_STORE and XDG_DATA_HOME",
                    missing->comment);
    return CKR_OK;
}

static CK_RV reload(struct agent_state *state, const struct agent_options *options,
                    const struct identities *certificates)
{
    const struct identity *copy = NULL;
    TRY(remove_module(state, options, &copy));
    if (copy)
        say("holdfast: " OTHER_COPY, copy->comment);
    TRY(add_module(state, options));
    const struct identity *missing = first_missing(certificates, &state->listed, SAME_KEY);
    if (missing)
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent has the keys, but not the certificate %s; it must certify one of "
                    "them, and before OpenSSH 9.6 it goes in ~/.ssh/config as CertificateFile",
                    missing->comment);
    return CKR_OK;
}

static void say_loaded(const struct identities *stored, const char *adverb)
{
    /* The agent lists a key once, however many tokens have it. */
    size_t keys = 0;
    for (size_t i = 0; i < stored->size; i++) {
        const struct identities earlier = {.items = stored->items, .size = i};
        keys += !identities_have(&earlier, &stored->items[i], SAME_KEY);
    }
    if (keys == 0)
        say("There is no key for the agent; 'holdfast keygen NAME' makes one.");
    else if (keys == 1)
        say("The agent %s has the key '%s'.", adverb, stored->items[0].comment);
    else
        say("The agent %s has your %zu keys.", adverb, keys);
}

CK_RV agent_load(struct store *store, const struct agent_options *options)
{
    AUTO(agent_turn) turn = {-1};
    AUTO(agent_state) state = {0};
    TRY(agent_turn_take(&turn));
    TRY(agent_state_read(store, PATIENCE, &state));
    const bool was_loaded = state.record.loaded;
    if (!options) {
        TRY(recall_options(&state.record));
        options = &state.record.options;
    }
    AUTO(identities) certificates = {0};
    TRY(agent_options_certificates(options, &certificates));

    const bool is_current =
        state.stored.size > 0 &&
        agent_options_equal(options, was_loaded ? &state.record.options : &NO_OPTIONS) &&
        !first_missing(&state.stored, &state.listed, SAME_KEY) &&
        !first_missing(&certificates, &state.listed, SAME_KEY) && !agent_first_stale(&state);
    if (!is_current)
        TRY(reload(&state, options, &certificates));
    say_loaded(&state.stored, is_current ? "already" : "now");
    struct prompter prompter;
    if (!is_current && state.stored.need_pin && agent_find_prompter(&prompter) != CKR_OK)
        say("holdfast: %s", explain(CKR_FUNCTION_FAILED));
    return CKR_OK;
}

/* The module goes first, so that no fault in the store or the record leaves a login open. */
static CK_RV end_login(struct store *store, struct agent_turn *turn, struct agent_state *state,
                       struct identities *before)
{
    const CK_RV has_turn = agent_turn_take(turn);
    TRY(agent_list(PATIENCE, before));
    TRY(ssh_add_remove(&NO_OPTIONS));
    TRY(has_turn);
    return agent_state_read(store, PATIENCE, state);
}

static CK_RV check_no_copy(const struct identity *copy)
{
    return copy ? FAIL(CKR_FUNCTION_FAILED, OTHER_COPY, copy->comment) : CKR_OK;
}

CK_RV agent_lock(struct store *store)
{
    AUTO(agent_turn) turn = {-1};
    AUTO(agent_state) state = {0};
    AUTO(identities) before = {0};
    TRY(end_login(store, &turn, &state, &before));
    const struct identity *copy = first_among(&state.stored, &state.listed, SAME_KEY);
    const bool had_module = first_missing(&before, &state.listed, SAME_KEY);
    if (had_module) {
        if (!state.record.loaded)
            say("If you gave ssh-add constraints, give them again to 'holdfast agent load'.");
        TRY(recall_options(&state.record));
        TRY(add_module(&state, &state.record.options));
    }
    TRY(check_no_copy(copy));
    say("%s", had_module ? "The agent has forgotten the PIN."
                         : "The agent lists none of your keys, so there is nothing to lock.");
    return CKR_OK;
}

CK_RV agent_unload(struct store *store)
{
    AUTO(agent_turn) turn = {-1};
    AUTO(agent_state) state = {0};
    AUTO(identities) before = {0};
    TRY(end_login(store, &turn, &state, &before));
    TRY(agent_record_write(&(struct agent_record){0}));
    TRY(check_no_copy(first_among(&state.stored, &state.listed, SAME_KEY)));
    say("The agent has none of your keys now.");
    return CKR_OK;
}

/* The agent may have had these from ssh-add. A later load must know them to be the module's. */
static CK_RV remember(const struct identities *before)
{
    AUTO(agent_turn) turn = {-1};
    AUTO(agent_record) record = {0};
    TRY(agent_turn_take(&turn));
    TRY(agent_record_read(&record));
    TRY(record_add(&record, before));
    return agent_record_write(&record);
}

static CK_RV follow_change(struct store *store, const struct identities *before)
{
    AUTO(identities) after = {0};
    TRY(identities_of_store(store, &after));
    const bool has_lost = first_missing(before, &after, SAME_IN_ALL);
    if (!has_lost && !first_missing(&after, before, SAME_IN_ALL))
        return CKR_OK;

    bool enabled = false;
    AUTO(agent_options) options = {0};
    TRY(enabled_read(&enabled, &options));
    const char *socket = setting("SSH_AUTH_SOCK");
    if (has_lost && socket && access(socket, F_OK) == 0)
        TRY(remember(before));
    if (enabled)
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
