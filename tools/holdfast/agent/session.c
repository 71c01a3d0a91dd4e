#include "agent/session.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "agent/enabled.h"
#include "base/settings.h"
#include "base/text.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/program.h"
#include "cli/text_file.h"

static bool is_plain(const char *text)
{
    char escaped[PATH_MAX];
    text_escape(view_of_string(text), escaped, sizeof escaped);
    return !strpbrk(escaped, "\"'`$%!\\");
}

CK_RV check_plain(const char *text)
{
    if (is_plain(text))
        return CKR_OK;
    return FAIL(CKR_FUNCTION_FAILED,
                "a login cannot be told the path or name %s; use one with no quote, $, %%, ! or "
                "backslash",
                text);
}

static CK_RV find_tool(char *command, size_t capacity)
{
    char tool[PATH_MAX];
    if (!realpath("/proc/self/exe", tool))
        return file_failure("read", "/proc/self/exe");
    TRY(check_plain(tool));
    if (!setting("HOLDFAST_STORE") && !setting("XDG_DATA_HOME")) {
        snprintf(command, capacity, "\"%s\"", tool);
        return CKR_OK;
    }
    char store[PATH_MAX];
    TRY(store_folder(store));
    TRY(check_plain(store));
    snprintf(command, capacity, "/usr/bin/env \"HOLDFAST_STORE=%s\" \"%s\"", store, tool);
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

/* Window managers set XDG_CURRENT_DESKTOP too, but leave the autostart entries alone. */
static bool desktop_runs_autostart(void)
{
    static const char *const DESKTOPS[] = {"GNOME", "KDE",  "XFCE",   "Cinnamon", "MATE",
                                           "LXQt",  "LXDE", "Budgie", "Pantheon", "Unity"};
    const char *current = setting("XDG_CURRENT_DESKTOP");
    for (size_t i = 0; current && i < LENGTH(DESKTOPS); i++)
        if (strstr(current, DESKTOPS[i]))
            return true;
    return false;
}

bool user_manager_runs(void)
{
    const char *folder = setting("XDG_RUNTIME_DIR");
    char path[PATH_MAX];
    return folder && path_format(path, "%s/systemd/private", folder) == CKR_OK &&
           access(path, F_OK) == 0;
}

CK_RV systemctl(const char *command, const char *unit, const char *other_unit)
{
    const struct program program = {
        .words = (const char *const[]){"systemctl", "--user", command, unit, other_unit, NULL},
        .package = "systemd",
        .variable = "XDG_RUNTIME_DIR",
    };
    struct outcome outcome = {0};
    TRY(program_run(&program, &outcome));
    return outcome.succeeded ? CKR_OK
                             : FAIL(CKR_FUNCTION_FAILED, "systemctl says: %s", outcome.messages);
}

void user_manager_reload(void)
{
    if (user_manager_runs() && systemctl("daemon-reload", NULL, NULL) != CKR_OK)
        say("holdfast: systemd has not seen the change; run `systemctl --user daemon-reload`");
    failure_forget();
}

CK_RV login_session_find(struct login_session *out)
{
    out->has_display =
        setting("DISPLAY") || setting("WAYLAND_DISPLAY") || setting("XDG_CURRENT_DESKTOP");
    out->runs_autostart = desktop_runs_autostart();
    out->has_manager = user_manager_runs();
    out->has_graphical_target =
        out->has_manager && systemctl("is-active", "graphical-session.target", NULL) == CKR_OK;
    failure_forget();
    out->socket = socket_in_runtime_folder();
    return find_tool(out->tool, sizeof out->tool);
}
