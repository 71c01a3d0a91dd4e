#include "agent/launchers.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "agent/enabled.h"
#include "base/settings.h"
#include "base/text.h"
#include "cli/files.h"
#include "cli/text_file.h"

#define ORIGIN "# `holdfast agent enable` wrote this, and `holdfast agent disable` removes it.\n"
#define PURPOSE "Give Holdfast's keys to ssh-agent"

/* Whether it stands for itself between double quotes. */
static bool is_plain(const char *text)
{
    char escaped[PATH_MAX];
    text_escape(view_of_string(text), escaped, sizeof escaped);
    return !strpbrk(escaped, "\"'`$%!\\");
}

static CK_RV check_plain(const char *path)
{
    if (is_plain(path))
        return CKR_OK;
    return FAIL(CKR_FUNCTION_FAILED,
                "a login cannot be told the path %s; use one with no quote, $, %%, ! or backslash",
                path);
}

static CK_RV find_command(char *command, size_t capacity)
{
    char tool[PATH_MAX];
    if (!realpath("/proc/self/exe", tool))
        return file_failure("read", "/proc/self/exe");
    TRY(check_plain(tool));
    if (!setting("HOLDFAST_STORE")) {
        snprintf(command, capacity, "\"%s\" agent load", tool);
        return CKR_OK;
    }
    char store[PATH_MAX];
    TRY(store_folder(store));
    TRY(check_plain(store));
    snprintf(command, capacity, "/usr/bin/env \"HOLDFAST_STORE=%s\" \"%s\" agent load", store,
             tool);
    return CKR_OK;
}

/* A socket there has the same name at each login. One in /tmp does not. */
static const char *socket_in_runtime_folder(void)
{
    const char *socket = setting("SSH_AUTH_SOCK");
    const char *folder = setting("XDG_RUNTIME_DIR");
    if (!socket || !folder || strncmp(socket, folder, strlen(folder)) != 0)
        return NULL;
    const char *rest = socket + strlen(folder);
    return rest[0] == '/' && is_plain(rest) ? rest + 1 : NULL;
}

bool user_manager_runs(void)
{
    const char *folder = setting("XDG_RUNTIME_DIR");
    char path[PATH_MAX];
    return folder && path_format(path, "%s/systemd/private", folder) == CKR_OK &&
           access(path, F_OK) == 0;
}

CK_RV login_session_find(struct login_session *out)
{
    out->has_desktop = setting("XDG_CURRENT_DESKTOP") != NULL;
    out->has_manager = user_manager_runs();
    out->has_display = setting("DISPLAY") || setting("WAYLAND_DISPLAY");
    out->socket = socket_in_runtime_folder();
    return find_command(out->command, sizeof out->command);
}

CK_RV autostart_write(const struct login_session *session, struct bytes *out)
{
    return line_append(out,
                       ORIGIN "[Desktop Entry]\n"
                              "Type=Application\n"
                              "Name=Holdfast\n"
                              "Comment=" PURPOSE "\n"
                              "Exec=%s\n"
                              "NoDisplay=true",
                       session->command);
}

/* An agent's unit counts as started before its socket is there, hence the restarts. */
CK_RV unit_write(const struct login_session *session, struct bytes *out)
{
    TRY(line_append(out,
                    ORIGIN "[Unit]\n"
                           "Description=" PURPOSE "\n"
                           "After=ssh-agent.service default.target graphical-session-pre.target\n"
                           "StartLimitIntervalSec=60\n"
                           "StartLimitBurst=10"));
    if (!session->socket)
        TRY(line_append(out, "ConditionEnvironment=SSH_AUTH_SOCK"));
    TRY(line_append(out, "\n[Service]"));
    if (session->socket)
        TRY(line_append(out, "Environment=\"SSH_AUTH_SOCK=%%t/%s\"", session->socket));
    TRY(line_append(out, "ExecStart=%s\nRestart=on-failure\nRestartSec=2\n\n[Install]",
                    session->command));
    for (enum starter starter = 0; starter < STARTERS; starter++)
        if (starter_is_used(session, starter))
            TRY(line_append(out, "WantedBy=%s", starter_name(starter)));
    return CKR_OK;
}

const char *starter_name(enum starter starter)
{
    static const char *const NAMES[STARTERS] = {
        [STARTER_AGENT] = "ssh-agent.service",
        [STARTER_LOGIN] = "default.target",
        [STARTER_GRAPHICAL_LOGIN] = "graphical-session.target",
    };
    return NAMES[starter];
}

/* An agent that starts at its first client must not be woken before it can inherit the display. */
bool starter_is_used(const struct login_session *session, enum starter starter)
{
    return starter != STARTER_LOGIN || !(session->has_desktop || session->has_display);
}
