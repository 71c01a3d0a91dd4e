#include "agent/module.h"

#include <fnmatch.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/verb.h"

static bool is_in(const char *base, const char *folder, char path[PATH_MAX])
{
    char candidate[PATH_MAX];
    const int size = snprintf(candidate, sizeof candidate, "%s/%s/" MODULE_NAME, base, folder);
    return size > 0 && size < PATH_MAX && realpath(candidate, path);
}

CK_RV module_find(char path[PATH_MAX])
{
    char program[PATH_MAX];
    if (realpath("/proc/self/exe", program)) {
        const char *folder = dirname(program);
        /* In the build folder, then in an installed or staged tree. */
        if (is_in(folder, ".", path) || is_in(folder, MODULE_FROM_TOOL, path))
            return CKR_OK;
    }
    if (is_in("/", MODULE_FOLDER, path))
        return CKR_OK;
    return FAIL(CKR_NOT_FOUND, MODULE_NAME " is not in %s; install Holdfast again", MODULE_FOLDER);
}

bool module_is_allowed(const char *path)
{
    return fnmatch("/usr/lib*/*", path, 0) == 0 || fnmatch("/usr/local/lib*/*", path, 0) == 0;
}

static CK_RV module(UNUSED const struct invocation *invocation)
{
    char path[PATH_MAX];
    TRY(module_find(path));
    puts(path);
    return CKR_OK;
}

const struct verb MODULE_VERB = {
    .name = "module",
    .summary = "print the path of the PKCS #11 module",
    .description = "Prints the path of the PKCS #11 module, for programs that are to load it.",
    .examples = {{"Give ssh-agent the keys and the PIN at once",
                  "ssh-add -s \"$(holdfast module)\""},
                 {"Log in with no agent", "ssh -I \"$(holdfast module)\" server"}},
    .run = module,
};
