/* The verbs for every login to come. */
#include <errno.h>
#include <unistd.h>

#include "agent/agent.h"
#include "agent/enabled.h"
#include "agent/launchers.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/program.h"
#include "cli/text_file.h"

static CK_RV write_file(const char *name, struct view content)
{
    char path[PATH_MAX];
    TRY(configuration_path(name, path));
    TRY(file_replace(path, content));
    say("Wrote %s", path);
    return CKR_OK;
}

/* The link that `systemctl --user enable` would make, though that needs a running manager. */
static CK_RV link_path(enum starter starter, char path[PATH_MAX])
{
    char name[PATH_MAX];
    TRY(path_format(name, UNIT_FOLDER "%s.wants/" UNIT_NAME, starter_name(starter)));
    return configuration_path(name, path);
}

static CK_RV update_link(const struct login_session *session, enum starter starter)
{
    char unit[PATH_MAX];
    char path[PATH_MAX];
    TRY(configuration_path(UNIT_FOLDER UNIT_NAME, unit));
    TRY(link_path(starter, path));
    if (unlink(path) != 0 && errno != ENOENT)
        return file_failure("remove", path);
    if (!starter_is_used(session, starter))
        return CKR_OK;
    TRY(path_make_folders(path));
    if (symlink(unit, path) != 0)
        return file_failure("write", path);
    say("Linked %s", path);
    return CKR_OK;
}

/* A manager that cannot be told reads the files when it next starts. */
static void tell_manager(void)
{
    const struct program program = {
        .words = (const char *const[]){"systemctl", "--user", "daemon-reload", NULL},
        .package = "systemd",
        .variable = "XDG_RUNTIME_DIR",
    };
    struct outcome outcome = {0};
    if (user_manager_runs() && (program_run(&program, &outcome) != CKR_OK || !outcome.succeeded))
        say("holdfast: systemd has not seen the change; run `systemctl --user daemon-reload`");
}

static void say_what_is_left(const struct login_session *session)
{
    if (session->socket && (session->has_desktop || session->has_manager)) {
        say("The keys will be loaded at each login.");
    } else if (session->has_desktop) {
        say("The desktop will load the keys at each login. If it runs no autostart entries, or");
        say("you start the agent yourself, run 'holdfast agent load' where the agent is started.");
    } else {
        say("Neither a desktop nor systemd starts this agent. Put this line in your shell's");
        say("profile, after the one that starts the agent:");
        print_line("%s", session->command);
    }
}

static CK_RV enable(const struct invocation *invocation)
{
    struct login_session session;
    AUTO(agent_options) options = {0};
    AUTO(bytes) settings = {0};
    AUTO(bytes) autostart = {0};
    AUTO(bytes) unit = {0};
    TRY(agent_options_given(invocation, &options));
    TRY(login_session_find(&session));
    TRY(enabled_write(&options, &settings));
    TRY(autostart_write(&session, &autostart));
    TRY(unit_write(&session, &unit));

    /* What does not work now is not set up for every login. */
    const CK_RV rv = agent_load(invocation->store, &options);
    if (rv != CKR_OK)
        return FAIL(rv,
                    "%s. Nothing has been set up for later logins: run `holdfast agent enable` "
                    "again",
                    explain(rv));
    TRY(write_file(ENABLED_FILE, VIEW(settings)));
    TRY(write_file(AUTOSTART_FILE, VIEW(autostart)));
    TRY(write_file(UNIT_FOLDER UNIT_NAME, VIEW(unit)));
    for (enum starter starter = 0; starter < STARTERS; starter++)
        TRY(update_link(&session, starter));
    tell_manager();

    say_what_is_left(&session);
    return CKR_OK;
}

const struct verb AGENT_ENABLE_VERB = {
    .name = "agent enable",
    .summary = "give the keys to ssh-agent now and at each login",
    .description = "Does what 'agent load' does, now and at each login, with the same options. "
                   "From then on, a verb that changes the keys brings the agent up to date.\n"
                   "It writes an autostart entry and a systemd user unit, and says where. If "
                   "neither would run, it prints a line for your shell's profile.",
    .options = {AGENT_OPTIONS},
    .examples = {{"Have the keys there after every login", "holdfast agent enable"},
                 {"With a certificate",
                  "holdfast agent enable --certificate ~/.ssh/work-cert.pub"}},
    .run = enable,
};

static CK_RV remove_path(const char *path, size_t *removed)
{
    if (unlink(path) != 0)
        return errno == ENOENT ? CKR_OK : file_failure("remove", path);
    say("Removed %s", path);
    ++*removed;
    return CKR_OK;
}

static CK_RV disable(UNUSED const struct invocation *invocation)
{
    static const char *const FILES[] = {UNIT_FOLDER UNIT_NAME, AUTOSTART_FILE, ENABLED_FILE};
    char path[PATH_MAX];
    size_t removed = 0;
    for (enum starter starter = 0; starter < STARTERS; starter++) {
        TRY(link_path(starter, path));
        TRY(remove_path(path, &removed));
    }
    for (size_t i = 0; i < LENGTH(FILES); i++) {
        TRY(configuration_path(FILES[i], path));
        TRY(remove_path(path, &removed));
    }
    if (removed == 0) {
        say("It was not enabled.");
        return CKR_OK;
    }
    tell_manager();
    say("A running agent keeps the keys until 'holdfast agent unload'.");
    return CKR_OK;
}

const struct verb AGENT_DISABLE_VERB = {
    .name = "agent disable",
    .summary = "undo 'agent enable'",
    .description = "Removes the files that 'agent enable' wrote. It leaves the running agent, and "
                   "your shell's profile, as they are.",
    .examples = {{"Stop loading the keys at each login", "holdfast agent disable"}},
    .run = disable,
};
