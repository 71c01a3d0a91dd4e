#include "agent/ssh_add.h"

#include "agent/module.h"
#include "cli/program.h"
#include "token/deferred_login.h"

/* OpenSSH 9.2 never replaces a helper that has died. */
#define OTHER_CAUSES                                                                               \
    "restart the agent, whose helper may have died. It must have this shell's HOLDFAST_STORE and " \
    "XDG_DATA_HOME, and not be locked by `ssh-add -x`"

static CK_RV run(const char *action, const char *module, const struct agent_options *options,
                 struct outcome *out)
{
    const char *words[4 + MAX_SSH_ADD_WORDS] = {"ssh-add", "-q", action, module};
    agent_options_words(options, words + 4);
    const struct program program = {
        .words = words,
        .package = "OpenSSH's client",
        .variable = "SSH_AUTH_SOCK",
        .input = view_of_string(DEFERRED_LOGIN_PIN "\n"),
    };
    return program_run(&program, out);
}

static bool agent_refused(const struct outcome *outcome)
{
    return !outcome->succeeded && strstr(outcome->messages, "agent refused operation");
}

static CK_RV check_outcome(const struct outcome *outcome)
{
    if (outcome->succeeded)
        return CKR_OK;
    return FAIL(CKR_FUNCTION_FAILED, "ssh-add says: %s", outcome->messages);
}

CK_RV ssh_add_remove(const struct agent_options *options, bool *refused)
{
    char module[PATH_MAX];
    TRY(module_find(module));
    struct outcome outcome = {0};
    TRY(run("-e", module, options, &outcome));
    *refused = agent_refused(&outcome);
    return *refused ? CKR_OK : check_outcome(&outcome);
}

CK_RV ssh_add_module(const struct agent_options *options)
{
    char module[PATH_MAX];
    TRY(module_find(module));
    struct outcome outcome = {0};
    TRY(run("-s", module, options, &outcome));
    if (!agent_refused(&outcome))
        return check_outcome(&outcome);
    if (!module_is_allowed(module))
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent refused the module: %s " MODULE_NOT_ALLOWED
                    ". If it was started so, " OTHER_CAUSES,
                    module);
    return FAIL(CKR_FUNCTION_FAILED,
                "the agent refused the module; " OTHER_CAUSES ", and allow %s if it was given -P",
                module);
}
