#include "agent/agent.h"

#include <poll.h>

#include "agent/enabled.h"
#include "agent/openssh_limits.h"
#include "agent/prompter.h"
#include "agent/ssh_add.h"
#include "base/deadline.h"
#include "cli/output.h"
#include "login/lock_mark.h"
#include "login/saved_display.h"

#define NOT_REMOVED                                                                           \
    "the agent will not let go of the module; if it is locked by `ssh-add -x`, run `ssh-add " \
    "-X` first, and otherwise restart it"

/* In seconds. */
enum {
    PATIENCE = 400, /* longer than a prompt stays open, with its further tries */
    HELPER_EXIT_TIME = 10,
};

static const struct agent_options NO_OPTIONS;

CK_RV agent_remove_module(struct agent_state *state, const struct agent_options *options)
{
    bool refused = false;
    TRY(ssh_add_remove(options, &refused));
    /* From OpenSSH 10.1 on, the agent does not wait for its helper to end. */
    const struct deadline deadline = deadline_in(refused ? 0 : HELPER_EXIT_TIME);
    while (presence_find(0, state->presence.load).load) {
        if (milliseconds_until(deadline) == 0)
            return FAIL(CKR_FUNCTION_FAILED, NOT_REMOVED);
        poll(NULL, 0, 2);
    }
    state->presence = (struct agent_presence){0};
    return agent_list(PATIENCE, &state->listed);
}

/* Behind a proxy the agent's process is not known, but its presence is the one that is new. */
static CK_RV add_module(struct agent_state *state, const struct agent_options *options)
{
    AUTO(presences) before = {0};
    AUTO(presences) after = {0};
    TRY(presences_list(&before));
    TRY(ssh_add_module(options));
    TRY(agent_list(PATIENCE, &state->listed));
    TRY(presences_list(&after));
    state->presence = presence_find(state->listed.agent, 0);
    for (size_t i = 0; i < after.size && !state->presence.load; i++)
        if (!presences_have_load(&before, after.items[i].load))
            state->presence = after.items[i];
    return CKR_OK;
}

CK_RV agent_reload(struct agent_state *state, const struct agent_options *options)
{
    AUTO(identities) others = {0};
    TRY(agent_remove_module(state, options));
    TRY(identities_add_all(&others, &state->listed.identities));
    /* An agent refuses a module that brings it no new key. */
    if (agent_first_missing(state))
        TRY(add_module(state, options));

    struct agent_record *record = &state->record;
    record->loaded = true;
    record->load = state->presence.load;
    identities_clear(&record->identities);
    identities_clear(&record->served);
    TRY(identities_add_all(&record->identities, &state->stored));
    for (size_t i = 0; i < state->listed.identities.size; i++)
        if (!identities_have(&others, &state->listed.identities.items[i], SAME_KEY))
            TRY(identities_add(&record->served, &state->listed.identities.items[i]));
    return CKR_OK;
}

static bool is_current(const struct agent_state *state, const struct agent_options *options,
                       const struct identities *certificates)
{
    /* If no constraint is wanted, it does not matter who added the module. */
    const bool has_options =
        state->record.loaded && state->record.load == state->presence.load
            ? agent_matches_record(state) && agent_options_equal(options, &state->record.options)
            : options->size == 0;
    return state->stored.size > 0 && agent_has_module(state) && has_options &&
           !agent_first_missing(state) && !agent_first_stale(state) &&
           !first_missing(certificates, &state->listed.identities, SAME_KEY);
}

static CK_RV update(struct store *store, struct agent_state *state,
                    const struct agent_options *options, const struct agent_options *usable)
{
    const bool was_by_hand = state->presence.load && state->presence.load != state->record.load;
    TRY(agent_check_limits(store, state));
    TRY(agent_reload(state, usable));
    state->record.since = seconds_since_boot();
    TRY(agent_options_copy(options, &state->record.options));
    TRY(agent_record_write(&state->record));
    if (was_by_hand)
        say("If you gave ssh-add constraints, give them again to 'holdfast agent load'.");
    return CKR_OK;
}

static CK_RV check_loaded(const struct agent_state *state, const struct agent_options *options,
                          const struct identities *certificates)
{
    const struct identity *missing = agent_first_missing(state);
    if (missing && !agent_has_module(state))
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent took the module, but does not list the key '%s'; restart it, with "
                    "this shell's HOLDFAST_STORE and XDG_DATA_HOME",
                    missing->comment);
    if (missing)
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent has the module, but does not list the key '%s'; see whether "
                    "`ssh-keygen -D \"$(holdfast module)\"` gives a reason",
                    missing->comment);
    if (state->record.served.size > 0 && !agent_has_module(state))
        say("holdfast: the agent lists the keys, but from an older release or another store, so "
            "it may not sign or lock; restart the agent");
    const struct identity *copy = agent_first_copy(state);
    if (copy && options->size > 0)
        return FAIL(CKR_FUNCTION_FAILED, "the options do not hold: " OTHER_COPY, copy->comment);
    if (copy)
        say("holdfast: " OTHER_COPY, copy->comment);
    missing = first_missing(certificates, &state->listed.identities, SAME_KEY);
    if (missing)
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent has the keys, but not the certificate %s; it must certify one of "
                    "them, and before OpenSSH 9.6 it goes in ~/.ssh/config as CertificateFile",
                    missing->comment);
    return CKR_OK;
}

static void say_loaded(const struct identities *stored, const char *adverb)
{
    const size_t keys = identities_count_keys(stored);
    if (keys == 0)
        say("There is no key for the agent; 'holdfast keygen NAME' makes one.");
    else if (keys == 1)
        say("The agent %s has the key '%s'.", adverb, stored->items[0].comment);
    else
        say("The agent %s has your %zu keys.", adverb, keys);
}

static void warn_unless(CK_RV rv)
{
    if (rv != CKR_OK)
        say("holdfast: %s", explain(rv));
    failure_forget();
}

/* Those of this agent's last load, or else those of `agent enable`. */
static CK_RV recall_options(const struct agent_record *record, struct agent_options *out)
{
    AUTO(enabled) enabled = {0};
    if (!record->loaded)
        TRY(enabled_read(&enabled));
    return agent_options_copy(record->loaded ? &record->options : &enabled.options, out);
}

CK_RV agent_load(struct store *store, const struct agent_options *options)
{
    AUTO(agent_record_lock) lock = {-1};
    AUTO(agent_state) state = {0};
    AUTO(agent_options) recalled = {0};
    TRY(agent_record_lock_take(&lock));
    TRY(agent_state_read(store, PATIENCE, &state));
    if (!options) {
        TRY(recall_options(&state.record, &recalled));
        options = &recalled;
    }
    AUTO(agent_options) usable = {0};
    AUTO(identities) certificates = {0};
    TRY(agent_options_usable(options, &usable, &certificates));
    if (state.stored.size > 0) {
        lock_mark_create(store);
        warn_unless(saved_display_write(store));
    }

    const bool was_current = is_current(&state, options, &certificates);
    if (!was_current)
        TRY(update(store, &state, options, &usable));
    TRY(check_loaded(&state, options, &certificates));
    say_loaded(&state.stored, was_current ? "already" : "now");
    struct prompter prompter;
    if (!was_current && state.stored.need_pin)
        warn_unless(agent_find_prompter(&prompter));
    if (!was_current && agent_options_find(options, "confirm"))
        warn_unless(agent_check_confirmation());
    return CKR_OK;
}

/* The module goes first, so that no fault in the store or the record leaves a login open. */
CK_RV agent_unload(struct store *store)
{
    AUTO(agent_record_lock) lock = {-1};
    AUTO(agent_state) state = {0};
    const CK_RV has_lock = agent_record_lock_take(&lock);
    TRY(agent_list(PATIENCE, &state.listed));
    if (has_lock != CKR_OK || agent_record_read(&state.record) != CKR_OK)
        failure_forget();
    state.presence = presence_find(state.listed.agent, state.record.load);
    const CK_RV removed = agent_remove_module(&state, &NO_OPTIONS);
    if (removed != CKR_OK && state.presence.load && lock_mark_change(store) == CKR_OK)
        say("The keys need the PIN again, but are still in the agent.");
    TRY(removed);
    if (state.listed.agent && agent_with_older_module(store, state.listed.agent))
        return FAIL(CKR_FUNCTION_FAILED, NOT_REMOVED);

    TRY(agent_record_write(&(struct agent_record){0}));
    TRY(identities_of_store(store, &state.stored));
    const struct identity *copy = first_among(&state.stored, &state.listed.identities, SAME_KEY);
    if (copy)
        return FAIL(CKR_FUNCTION_FAILED, OTHER_COPY, copy->comment);
    return CKR_OK;
}
