#include "serve/paths.h"

#include <pwd.h>
#include <unistd.h>

#include "base/settings.h"
#include "cli/text_file.h"

CK_RV home_path(const char *name, char path[PATH_MAX])
{
    if (setting("HOME"))
        return path_format(path, "%s/%s", setting("HOME"), name);
    struct passwd account;
    struct passwd *found = NULL;
    char strings[4096];
    if (getpwuid_r(geteuid(), &account, strings, sizeof strings, &found) != 0 || !found)
        return FAIL(CKR_FUNCTION_FAILED, "this user has no home folder; set HOME");
    return path_format(path, "%s/%s", found->pw_dir, name);
}

static CK_RV base_path(const char *variable, const char *usual, const char *name,
                       char path[PATH_MAX])
{
    const char *chosen = setting(variable);
    if (chosen && chosen[0] == '/')
        return path_format(path, "%s/%s", chosen, name);
    char folder[PATH_MAX];
    TRY(home_path(usual, folder));
    return path_format(path, "%s/%s", folder, name);
}

CK_RV default_socket_path(char path[PATH_MAX])
{
    const char *chosen = setting("XDG_RUNTIME_DIR");
    if (chosen && chosen[0] == '/')
        return path_format(path, "%s/" RUNTIME_SOCKET, chosen);
    /* cron and screen lockers do not have the variable. */
    char usual[PATH_MAX];
    TRY(path_format(usual, "/run/user/%u", (unsigned)geteuid()));
    if (access(usual, W_OK) == 0)
        return path_format(path, "%s/" RUNTIME_SOCKET, usual);
    return base_path("XDG_STATE_HOME", ".local/state", RUNTIME_SOCKET, path);
}

CK_RV rules_path(char path[PATH_MAX])
{
    return base_path("XDG_CONFIG_HOME", ".config", "holdfast/rules", path);
}

CK_RV log_path(char path[PATH_MAX])
{
    return base_path("XDG_STATE_HOME", ".local/state", "holdfast/agent.log", path);
}
