/*
 * `agent lock`. Changing the store's lock mark is what locks, and needs no answer from any agent.
 * But a module sees the mark only at its next use, and has the token key in memory until then. So a
 * child process also takes the module out of the agent at hand, and puts it back.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "agent/agent.h"
#include "agent/enabled.h"
#include "agent/own_agent.h"
#include "base/deadline.h"
#include "base/settings.h"
#include "cli/files.h"
#include "cli/output.h"
#include "login/lock_mark.h"

enum {
    CALLER_MILLISECONDS = 1500, /* after which the child goes on alone */
    CHILD_PATIENCE = 10,        /* in seconds, with an agent that does not answer */
};

/* What the child found. It is small enough to cross a pipe in one piece. */
struct finding {
    CK_RV rv; /* not CKR_OK if a key may still sign; with CKR_OK, `text` is a warning or empty */
    char text[1024];
};

static const struct agent_options NO_OPTIONS;

/* The same keys, with the same constraints and what is left of their lifetime. */
static CK_RV renew(struct agent_state *state)
{
    AUTO(agent_options) options = {0};
    AUTO(identities) certificates = {0};
    TRY(agent_options_usable(&state->record.options, &options, &certificates));
    TRY(agent_options_shorten(&options, seconds_since_boot() - state->record.since));
    TRY(agent_reload(state, &options));
    return agent_record_write(&state->record);
}

static CK_RV remove_for_good(struct agent_state *state)
{
    const size_t listed = state->listed.identities.size;
    TRY(agent_remove_module(state, &NO_OPTIONS));
    if (state->listed.identities.size < listed)
        return FAIL(CKR_FUNCTION_FAILED, "the keys could be locked only by taking them out of the "
                                         "agent; `holdfast agent load` puts them back");
    return CKR_OK;
}

/* `ssh-agent -t` gives each key a lifetime, which a reload would start again. */
static bool may_have_default_lifetime(pid_t agent)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/cmdline", (int)agent);
    AUTO(bytes) words = {0};
    if (file_read(path, PATH_MAX, &words) != CKR_OK ||
        bytes_resize(&words, words.size + 1) != CKR_OK)
        return true;
    for (size_t at = 0; at < words.size; at += strlen((char *)words.data + at) + 1)
        if (words.data[at] == '-' && strchr((char *)words.data + at, 't'))
            return true;
    return false;
}

/* A module that heeds the mark is left alone unless it can be put back exactly as it is. */
static CK_RV end_login(struct agent_state *state, bool is_marked, bool is_known)
{
    const bool is_locked = is_marked && state->presence.load;
    if (is_known && agent_matches_record(state) && !agent_first_missing(state) &&
        !agent_first_stale(state) && !(is_locked && may_have_default_lifetime(state->listed.agent)))
        return renew(state);
    const bool lists_keys = first_among(&state->stored, &state->listed.identities, SAME_KEY);
    return is_locked && (lists_keys || !is_known) ? CKR_OK : remove_for_good(state);
}

static struct finding finding_of(CK_RV rv, CK_RV cause)
{
    struct finding finding = {.rv = rv};
    snprintf(finding.text, sizeof finding.text, "%s", cause == CKR_OK ? "" : explain(cause));
    return finding;
}

/* If the agent's module is on the store in `folder`, that becomes this process's store. */
static bool move_to_store(const char *folder, struct agent_state *state)
{
    if (setenv("HOLDFAST_STORE", folder, true) == 0)
        state->presence = presence_find(state->listed.agent, state->record.load);
    if (!state->presence.load)
        unsetenv("HOLDFAST_STORE");
    return state->presence.load != 0;
}

/* `other_store` is the folder of a second store whose mark has been changed, or NULL. */
static struct finding wipe_agent(bool is_marked, const char *other_store)
{
    AUTO(agent_record_lock) lock = {-1};
    AUTO(agent_state) state = {0};
    const bool has_lock = agent_record_lock_take(&lock) == CKR_OK;
    if (agent_list(CHILD_PATIENCE, &state.listed) != CKR_OK)
        return (struct finding){0};
    const bool has_record = has_lock && agent_record_read(&state.record) == CKR_OK;
    state.presence = presence_find(state.listed.agent, state.record.load);
    if (!state.presence.load && other_store && move_to_store(other_store, &state))
        is_marked = true;

    /* A process may not use the connection to SQLite that it has inherited. */
    char folder[PATH_MAX];
    OWNED(store) store = NULL;
    CK_RV rv = store_folder(folder);
    rv = rv == CKR_OK ? store_open(folder, &store) : rv;
    rv = rv == CKR_OK ? identities_of_store(store, &state.stored) : rv;
    const struct finding unreadable = finding_of(rv, rv);
    const struct finding warning =
        finding_of(CKR_OK, end_login(&state, is_marked, has_record && rv == CKR_OK));
    if (rv != CKR_OK)
        return unreadable;
    const struct identity *copy =
        state.presence.load ? agent_first_copy(&state)
                            : first_among(&state.stored, &state.listed.identities, SAME_KEY);
    if (copy)
        return finding_of(CKR_FUNCTION_FAILED,
                          FAIL(CKR_FUNCTION_FAILED, OTHER_COPY, copy->comment));
    return warning;
}

/* Whoever reads the caller's output must not have to wait for the child. */
static _Noreturn void run_child(int pipe_end, bool is_marked, const char *other_store)
{
    const int nowhere = open("/dev/null", O_RDWR);
    for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
        dup2(nowhere, stream);
    setsid();
    struct finding finding = {0};
    own_agent_lock();
    if (setting("SSH_AUTH_SOCK") && !agent_is_ours())
        finding = wipe_agent(is_marked, other_store);
    _exit(write(pipe_end, &finding, sizeof finding) != sizeof finding);
}

static struct finding wipe_in_child(bool is_marked, const char *other_store)
{
    struct finding finding = {0};
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return finding;
    if (fork() == 0)
        run_child(ends[1], is_marked, other_store);
    close(ends[1]);
    if (!await_input(ends[0], (struct deadline){monotonic_ms() + CALLER_MILLISECONDS}) ||
        read(ends[0], &finding, sizeof finding) != sizeof finding)
        finding = (struct finding){0};
    close(ends[0]);
    return finding;
}

/* cron and screen lockers may lack the variables by which the user's shell finds the store. */
static CK_RV mark_enabled_store(struct enabled *enabled, struct store **store, bool *found)
{
    if (setting("HOLDFAST_STORE") || enabled_read(enabled) != CKR_OK || !enabled->other_store[0])
        return CKR_OK;
    TRY(store_open(enabled->other_store, store));
    *found = access(store_path(*store), F_OK) == 0;
    return *found ? lock_mark_change(*store) : CKR_OK;
}

/* With the mark unchanged, only an agent that has lost the module is known to be locked. */
static CK_RV check_all_gone(const struct presences *before, const struct finding *marking)
{
    for (size_t i = 0; i < before->size; i++)
        if (presence_find(0, before->items[i].load).load)
            return FAIL(CKR_FUNCTION_FAILED,
                        "the agent with process id %d may still be unlocked: %s; end that agent",
                        (int)before->items[i].agent, marking->text);
    return CKR_OK;
}

static CK_RV lock(const struct invocation *invocation)
{
    struct store *store = invocation->store;
    const CK_RV marked = lock_mark_change(store);
    const struct finding marking = finding_of(marked, marked);
    AUTO(enabled) enabled = {0};
    OWNED(store) other_store = NULL;
    bool has_other_store = false;
    const CK_RV other_marked = mark_enabled_store(&enabled, &other_store, &has_other_store);
    const struct finding other_marking = finding_of(other_marked, other_marked);
    AUTO(presences) before = {0};
    TRY(presences_list(&before));
    const struct finding wiping = wipe_in_child(
        marked == CKR_OK, has_other_store && other_marked == CKR_OK ? enabled.other_store : NULL);

    if (marked != CKR_OK)
        TRY(check_all_gone(&before, &marking));
    pid_t older = agent_with_older_module(store, 0);
    /* Presences are looked for on the store that the environment names. */
    if (!older && has_other_store && setenv("HOLDFAST_STORE", enabled.other_store, true) == 0)
        older = agent_with_older_module(other_store, 0);
    if (older)
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent with process id %d still runs an older release, and may be "
                    "unlocked; restart that agent",
                    (int)older);
    if (other_marking.rv != CKR_OK)
        return FAIL(other_marking.rv, "%s", other_marking.text);
    if (wiping.rv != CKR_OK)
        return FAIL(wiping.rv, "%s", wiping.text);
    if (wiping.text[0])
        say("holdfast: %s", wiping.text);
    if (has_other_store || access(store_path(store), F_OK) == 0)
        say("Locked: every agent needs the PIN again.");
    else if (setting("SSH_AUTH_SOCK"))
        say("There is no store at %s, so there is nothing to lock.", store_path(store));
    else
        return FAIL(CKR_FUNCTION_FAILED,
                    "there is no store at %s, so nothing was locked; set HOLDFAST_STORE",
                    store_path(store));
    return CKR_OK;
}

const struct verb AGENT_LOCK_VERB = {
    .name = "agent lock",
    .summary = "have every agent forget the PIN, and keep the keys",
    .description = "Ends the login and every PIN window of each agent that uses the store, even "
                   "one that is busy. The keys stay listed, with their constraints, and the next "
                   "use of one asks for the PIN.",
    .examples = {{"Before you leave the desk", "holdfast agent lock"}},
    .run = lock,
};
