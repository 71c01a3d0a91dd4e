/* The verbs for every login to come. */
#include <stdio.h>

#include "agent/agent.h"
#include "agent/launchers.h"
#include "agent/own_agent.h"
#include "agent/serve_units.h"
#include "cli/output.h"
#include "serve/paths.h"

enum {
    PATIENCE = 10 /* seconds */
};

static CK_RV add_settings(const struct enabled *enabled, struct file_set *set)
{
    AUTO(bytes) settings = {0};
    TRY(enabled_write(enabled, &settings));
    return file_set_write(set, ENABLED_FILE, VIEW(settings));
}

/* What does not work now is not set up for every login. */
static CK_RV prepare_stock(struct store *store, const struct login_session *session,
                           const struct enabled *enabled, struct file_set *set)
{
    TRY(agent_load(store, &enabled->options));
    TRY(add_settings(enabled, set));
    return launchers_add(session, set);
}

static CK_RV enable_stock(struct store *store, const struct login_session *session,
                          const struct enabled *enabled)
{
    if (agent_is_ours() || serve_units_exist())
        return FAIL(CKR_FUNCTION_FAILED,
                    "Holdfast's own agent is in use; add --serve to keep it, or first run "
                    "`holdfast agent disable` and point SSH_AUTH_SOCK at ssh-agent");
    AUTO(file_set) set = {0};
    const CK_RV rv = prepare_stock(store, session, enabled, &set);
    if (rv != CKR_OK)
        return FAIL(rv,
                    "%s. Nothing has been set up for later logins: run `holdfast agent enable` "
                    "again",
                    explain(rv));
    TRY(file_set_commit(&set));
    user_manager_reload();
    launchers_explain(session);
    return CKR_OK;
}

static CK_RV remove_serve_units(void)
{
    AUTO(file_set) set = {0};
    TRY(serve_units_remove(&set));
    if (user_manager_runs() && serve_units_stop() != CKR_OK)
        say("holdfast: the agent may still run: %s", explain(CKR_FUNCTION_FAILED));
    TRY(file_set_commit(&set));
    user_manager_reload();
    return CKR_OK;
}

/* Units that did not work are not left for the next login, unless they were there before. */
static CK_RV start_or_undo(const struct store *store, bool existed)
{
    const CK_RV rv = serve_units_start(store);
    if (rv == CKR_OK || existed)
        return rv;
    char cause[1024];
    snprintf(cause, sizeof cause, "%s", explain(rv));
    TRY(remove_serve_units());
    return FAIL(rv, "%s", cause);
}

/* Through a module in the upstream agent, the keys would sign with no rule and no log. */
static void unload_upstream(struct store *store)
{
    AUTO(agent_state) state = {0};
    if (agent_state_read(store, PATIENCE, &state) == CKR_OK && state.record.options.size > 0)
        say("The constraints of 'agent load' no longer hold; give them to 'holdfast agent rule'.");
    const bool has_keys = first_among(&state.stored, &state.listed.identities, SAME_KEY);
    const CK_RV rv = has_keys ? agent_unload(store) : CKR_OK;
    if (rv != CKR_OK)
        say("holdfast: %s", explain(rv));
    failure_forget();
}

static CK_RV name_key_left_out(struct store *store)
{
    char socket[PATH_MAX];
    AUTO(agent_state) state = {0};
    TRY(default_socket_path(socket));
    TRY(agent_list_at(socket, PATIENCE, &state.listed));
    TRY(identities_of_store(store, &state.stored));
    if (agent_first_missing(&state))
        say("The agent does not offer the key '%s'. Unless a rule hides it, name its token with "
            "--token.",
            agent_first_missing(&state)->comment);
    return CKR_OK;
}

static CK_RV enable_ours(const struct invocation *invocation, const struct login_session *session)
{
    if (!session->has_manager)
        return FAIL(CKR_FUNCTION_FAILED,
                    "--serve needs systemd's user manager, and none runs here; start `holdfast "
                    "agent serve` from your profile or window manager");
    AUTO(enabled) enabled = {0};
    TRY(enabled_read(&enabled));
    agent_options_clear(&enabled.options);
    enabled.agent = ENABLED_OURS;
    const bool existed = serve_units_exist();
    AUTO(file_set) units = {0};
    AUTO(file_set) rest = {0};
    TRY(serve_units_add(invocation, session, &enabled, &units));
    TRY(add_settings(&enabled, &rest));
    TRY(launchers_remove(&rest));
    TRY(file_set_commit(&units));
    TRY(start_or_undo(invocation->store, existed));
    TRY(file_set_commit(&rest));
    user_manager_reload();

    const bool is_in_use = agent_is_ours();
    if (!is_in_use)
        unload_upstream(invocation->store);
    TRY(name_key_left_out(invocation->store));
    if (is_in_use) {
        say("Holdfast's agent runs, now and after each login, and this shell uses it.");
        return CKR_OK;
    }
    say("Holdfast's agent runs, now and after each login. For ssh and git to use it, run this");
    say("line, and put it at the end of your shell's profile:");
    print_line(EXPORT_LINE);
    return CKR_OK;
}

static CK_RV enable(const struct invocation *invocation)
{
    struct login_session session;
    AUTO(enabled) enabled = {.agent = ENABLED_STOCK};
    const bool serves = option(invocation, "serve") != NULL;
    TRY(agent_options_given(invocation, &enabled.options));
    if (serves && enabled.options.size > 0)
        return FAIL(CKR_USAGE, "with --serve, constraints are given by `holdfast agent rule`");
    if (!serves && option(invocation, "token"))
        return FAIL(CKR_USAGE, "--token needs --serve, since ssh-agent gets every token");
    TRY(login_session_find(&session));
    return serves ? enable_ours(invocation, &session)
                  : enable_stock(invocation->store, &session, &enabled);
}

const struct verb AGENT_ENABLE_VERB = {
    .name = "agent enable",
    .summary = "give the keys to ssh-agent now and at each login",
    .description = "Does what 'agent load' does, now and at each login, with the same options. "
                   "From then on, a verb that changes the keys brings the agent up to date.\n"
                   "It writes an autostart entry and a systemd user unit, and says where. Unless "
                   "one of them is sure to run, it prints a line for your shell's profile.\n"
                   "With --serve it instead has systemd start Holdfast's own agent, and your "
                   "present agent keeps your other keys.",
    .options = {AGENT_OPTIONS,
                OPTION("serve", NULL, "use Holdfast's own agent, 'agent serve'"),
                {"token", "TOKEN", "with --serve, as for 'agent serve'", true}},
    .examples = {{"Have the keys there after every login", "holdfast agent enable"},
                 {"With a certificate", "holdfast agent enable --certificate ~/.ssh/work-cert.pub"},
                 {"With prompts that say who is asking", "holdfast agent enable --serve"}},
    .run = enable,
};

static CK_RV disable(UNUSED const struct invocation *invocation)
{
    AUTO(file_set) set = {0};
    TRY(launchers_remove(&set));
    TRY(file_set_remove(&set, ENABLED_FILE));
    const bool served = serve_units_exist();
    if (!served && set.size == 0) {
        say("It was not enabled.");
        return CKR_OK;
    }
    if (served)
        TRY(remove_serve_units());
    TRY(file_set_commit(&set));
    if (served) {
        say("Take the line for Holdfast's SSH_AUTH_SOCK out of your profile, and log in again.");
    } else {
        user_manager_reload();
        say("A running agent keeps the keys until 'holdfast agent unload'.");
    }
    return CKR_OK;
}

const struct verb AGENT_DISABLE_VERB = {
    .name = "agent disable",
    .summary = "undo 'agent enable'",
    .description =
        "Removes the files that 'agent enable' wrote, and stops the agent of --serve. It "
        "leaves a running ssh-agent, and your shell's profile, as they are.",
    .examples = {{"Stop loading the keys at each login", "holdfast agent disable"}},
    .run = disable,
};
