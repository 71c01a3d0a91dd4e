#include "base/settings.h"

#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

const char *setting(const char *name)
{
    const char *text = secure_getenv(name);
    return text && *text ? text : NULL;
}

static CK_RV join(char *path, size_t capacity, const char *head, const char *tail)
{
    const int size = snprintf(path, capacity, "%s%s", head, tail);
    if (size < 0 || (size_t)size >= capacity)
        return FAIL(CKR_FUNCTION_FAILED, "the store's path is too long; set HOLDFAST_STORE");
    return CKR_OK;
}

CK_RV settings_store_folder(char *path, size_t capacity)
{
    const char *chosen = setting("HOLDFAST_STORE");
    if (chosen)
        return join(path, capacity, chosen, "");
    if (geteuid() == 0)
        return join(path, capacity, "/var/lib/holdfast", "");
    const char *data_home = setting("XDG_DATA_HOME");
    if (data_home && data_home[0] == '/')
        return join(path, capacity, data_home, "/holdfast");

    const char *home = setting("HOME");
    struct passwd account;
    struct passwd *found = NULL;
    char strings[4096];
    if (!home && getpwuid_r(geteuid(), &account, strings, sizeof strings, &found) == 0 && found)
        home = found->pw_dir;
    if (!home)
        return FAIL(CKR_FUNCTION_FAILED, "this user has no home folder; set HOLDFAST_STORE");
    return join(path, capacity, home, "/.local/share/holdfast");
}

const char *settings_tcti(const char *recorded)
{
    const char *chosen = setting("HOLDFAST_TCTI");
    if (chosen)
        return chosen;
    return recorded && *recorded ? recorded : DEFAULT_TCTI;
}
