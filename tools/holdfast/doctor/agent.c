/* Whether ssh reaches an agent that can sign with the keys, and whether that can ask the user. */
#include "agent/own_agent.h"
#include "agent/prompter.h"
#include "agent/serve_units.h"
#include "agent/state.h"
#include "base/settings.h"
#include "cli/output.h"
#include "cli/program.h"
#include "cli/text_file.h"
#include "doctor/doctor.h"
#include "login/saved_display.h"
#include "serve/paths.h"

#define LOAD "run `holdfast agent load`"

enum {
    PATIENCE = 10,      /* seconds */
    MAX_AUTH_TRIES = 6, /* sshd's default */
};

/* A setting for particular hosts is taken to be meant, so this asks about a host that is none. */
static CK_RV check_identity_agent(void)
{
    static const char SCRIPT[] =
        "ssh -G -F \"$HOME/.ssh/config\" -o CanonicalizeHostname=no host.invalid 2>/dev/null |"
        "sed -n 's/^identityagent //p'";
    const struct program program = {
        .words = (const char *const[]){"sh", "-c", SCRIPT, NULL},
        .package = "a shell",
        .variable = "HOME",
    };
    struct outcome outcome = {0};
    TRY(program_run(&program, &outcome));
    const char *named =
        outcome.messages[0] == '$' ? setting(outcome.messages + 1) : outcome.messages;
    const char *socket = setting("SSH_AUTH_SOCK");
    if (!outcome.succeeded || !named || !*named || strcmp(named, "SSH_AUTH_SOCK") == 0 ||
        (socket && is_same_file(named, socket)))
        return CKR_OK;
    return FAIL(CKR_FUNCTION_FAILED,
                "ssh is using another agent than SSH_AUTH_SOCK names, since ~/.ssh/config has "
                "IdentityAgent %s; remove that line, or make the two the same",
                outcome.messages);
}

static CK_RV check_keys(const struct agent_state *state)
{
    const struct identity *key = agent_first_stale(state);
    if (key)
        return FAIL(
            CKR_FUNCTION_FAILED,
            "the agent's list is stale: the key '%s' has been deleted, renamed or moved; " LOAD,
            key->comment);
    if (state->stored.size == 0)
        return CKR_OK;
    if (!first_among(&state->stored, &state->listed.identities, SAME_KEY))
        return FAIL(CKR_FUNCTION_FAILED, "the agent has none of your keys; " LOAD);
    key = agent_first_copy(state);
    if (key)
        return FAIL(CKR_FUNCTION_FAILED, OTHER_COPY, key->comment);
    if (!agent_has_module(state))
        return FAIL(
            CKR_FUNCTION_FAILED,
            "the agent lists your keys, but not from a module that works on this store: its "
            "helper has died or is of an older release, or they are copies; " LOAD);
    key = agent_first_missing(state);
    if (key)
        return FAIL(CKR_FUNCTION_FAILED, "the agent's list is stale: it lacks the key '%s'; " LOAD,
                    key->comment);
    if (state->record.options.size > 0 && !agent_matches_record(state))
        return FAIL(CKR_FUNCTION_FAILED,
                    "keys have been added by hand since the last load, without its options; " LOAD);
    return CKR_OK;
}

static CK_RV check_asking(struct store *store, const struct agent_state *state)
{
    struct display display;
    if (state->stored.need_pin && !state->presence.has_display &&
        (setting("DISPLAY") || setting("WAYLAND_DISPLAY")) && !saved_display_read(store, &display))
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent was started with no display to ask for the PIN on; " LOAD " here");
    if (!agent_options_find(&state->record.options, "confirm"))
        return CKR_OK;
    return agent_check_confirmation();
}

static CK_RV check_stock_agent(struct report *report, struct store *store)
{
    AUTO(agent_state) state = {0};
    TRY(agent_state_read(store, PATIENCE, &state));
    TRY(check_keys(&state));
    if (state.stored.size == 0) {
        report_add(report, VERDICT_SKIPPED, "there is no key for the agent");
        return CKR_OK;
    }
    TRY(check_asking(store, &state));
    if (state.listed.identities.size > MAX_AUTH_TRIES)
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent has all your keys, but offers %zu, and a server gives up after %d; "
                    "name each host's key in ~/.ssh/config, with IdentityFile and IdentitiesOnly",
                    state.listed.identities.size, MAX_AUTH_TRIES);
    report_add(report, VERDICT_OK, "the agent has all your keys");
    return CKR_OK;
}

static CK_RV check_agent_in_use(struct report *report, struct store *store)
{
    AUTO(enabled) enabled = {0};
    TRY(check_identity_agent());
    if (agent_is_ours()) {
        TRY(own_agent_check(store, setting("SSH_AUTH_SOCK")));
        report_add(report, VERDICT_OK, "ssh uses Holdfast's agent, which serves this store");
        return CKR_OK;
    }
    TRY(enabled_read(&enabled));
    if (enabled.agent != ENABLED_OURS)
        return check_stock_agent(report, store);
    char socket[PATH_MAX];
    TRY(default_socket_path(socket));
    TRY(own_agent_check(store, socket));
    return FAIL(CKR_FUNCTION_FAILED,
                "Holdfast's agent runs, but ssh is using %s; put `" EXPORT_LINE
                "` at the end of your shell's profile",
                setting("SSH_AUTH_SOCK") ? "another agent" : "no agent");
}

void check_agent(struct report *report, struct store *store)
{
    report->check = "agent";
    const CK_RV rv = check_agent_in_use(report, store);
    if (rv != CKR_OK)
        report_add(report, VERDICT_WARNING, "%s", explain(rv));
}

void check_prompt(struct report *report)
{
    report->check = "prompt";
    struct prompter prompter;
    if (agent_is_ours())
        report_add(report, VERDICT_SKIPPED,
                   "Holdfast's agent asks on the display or the terminal of whoever calls it");
    else if (agent_find_prompter(&prompter) == CKR_OK)
        report_add(report, VERDICT_OK, "an agent in this environment asks for the PIN with %s",
                   prompter.path);
    else
        report_add(report, VERDICT_WARNING, "%s", explain(CKR_FUNCTION_FAILED));
}
