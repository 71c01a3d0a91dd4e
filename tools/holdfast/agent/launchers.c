#include "agent/launchers.h"

#include "cli/output.h"
#include "cli/text_file.h"

#define AUTOSTART_FILE "autostart/holdfast-agent.desktop"
#define UNIT_NAME "holdfast-agent.service"
#define PURPOSE "Give Holdfast's keys to ssh-agent"

/* The units that can start ours. */
enum starter {
    STARTER_AGENT,
    STARTER_LOGIN,
    STARTER_GRAPHICAL_LOGIN,
    STARTERS,
};

static const char *const STARTER_NAMES[STARTERS] = {
    [STARTER_AGENT] = "ssh-agent.service",
    [STARTER_LOGIN] = "default.target",
    [STARTER_GRAPHICAL_LOGIN] = "graphical-session.target",
};

/*
 * An agent that starts at its first client should not be woken before it can inherit the display.
 * But where systemd is not told of the desktop, there is no later moment.
 */
static bool starter_is_used(const struct login_session *session, enum starter starter)
{
    const bool waits_for_desktop = session->runs_autostart || session->has_graphical_target ||
                                   (session->has_display && !session->has_manager);
    return starter != STARTER_LOGIN || !waits_for_desktop;
}

/* The link that `systemctl --user enable` would make, though that needs a running manager. */
static CK_RV link_name(enum starter starter, char name[PATH_MAX])
{
    return path_format(name, UNIT_FOLDER "%s.wants/" UNIT_NAME, STARTER_NAMES[starter]);
}

static CK_RV autostart_write(const struct login_session *session, struct bytes *out)
{
    return line_append(out,
                       ORIGIN "[Desktop Entry]\n"
                              "Type=Application\n"
                              "Name=Holdfast\n"
                              "Comment=" PURPOSE "\n"
                              "Exec=%s agent load\n"
                              "NoDisplay=true",
                       session->tool);
}

/*
 * An agent's unit counts as started before its socket is there, hence the restarts. With no default
 * dependencies no target waits for this unit, so it cannot be part of an ordering cycle.
 */
static CK_RV unit_write(const struct login_session *session, struct bytes *out)
{
    TRY(line_append(out,
                    ORIGIN "[Unit]\n"
                           "Description=" PURPOSE "\n"
                           "DefaultDependencies=no\n"
                           "After=basic.target ssh-agent.service graphical-session-pre.target\n"
                           "StartLimitIntervalSec=60\n"
                           "StartLimitBurst=10"));
    if (!session->socket)
        TRY(line_append(out, "ConditionEnvironment=SSH_AUTH_SOCK"));
    TRY(line_append(out, "\n[Service]"));
    if (session->socket)
        TRY(line_append(out, "Environment=\"SSH_AUTH_SOCK=%%t/%s\"", session->socket));
    TRY(line_append(out, "ExecStart=%s agent load\nRestart=on-failure\nRestartSec=2\n\n[Install]",
                    session->tool));
    for (enum starter starter = 0; starter < STARTERS; starter++)
        if (starter_is_used(session, starter))
            TRY(line_append(out, "WantedBy=%s", STARTER_NAMES[starter]));
    return CKR_OK;
}

CK_RV launchers_add(const struct login_session *session, struct file_set *set)
{
    AUTO(bytes) autostart = {0};
    AUTO(bytes) unit = {0};
    TRY(autostart_write(session, &autostart));
    TRY(unit_write(session, &unit));
    TRY(file_set_write(set, AUTOSTART_FILE, VIEW(autostart)));
    TRY(file_set_write(set, UNIT_FOLDER UNIT_NAME, VIEW(unit)));
    for (enum starter starter = 0; starter < STARTERS; starter++) {
        char name[PATH_MAX];
        TRY(link_name(starter, name));
        TRY(starter_is_used(session, starter) ? file_set_link(set, name, UNIT_FOLDER UNIT_NAME)
                                              : file_set_remove(set, name));
    }
    return CKR_OK;
}

CK_RV launchers_remove(struct file_set *set)
{
    for (enum starter starter = 0; starter < STARTERS; starter++) {
        char name[PATH_MAX];
        TRY(link_name(starter, name));
        TRY(file_set_remove(set, name));
    }
    TRY(file_set_remove(set, UNIT_FOLDER UNIT_NAME));
    return file_set_remove(set, AUTOSTART_FILE);
}

void launchers_explain(const struct login_session *session)
{
    if (session->socket && (session->runs_autostart || session->has_graphical_target)) {
        say("The keys will be loaded at each login.");
        return;
    }
    if (session->runs_autostart) {
        say("The desktop will load the keys into its agent at each login. If you start the agent");
        say("yourself, run 'holdfast agent load' where you do so.");
        return;
    }
    if (session->socket && session->has_manager) {
        say("systemd will load the keys at each login, if it also starts the agent. If you start");
        say("it yourself, put this line after that one, in your profile or window manager:");
    } else {
        say("Nothing here is known to load the keys at a login. Put this line after the one that");
        say("starts the agent, in your shell's profile or your window manager's configuration:");
    }
    print_line("%s agent load", session->tool);
}
