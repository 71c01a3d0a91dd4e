#include "agent/enabled.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/settings.h"
#include "cli/text_file.h"

#define STORE_LEAD "store="

static const char *configuration_home(void)
{
    const char *chosen = setting("XDG_CONFIG_HOME");
    return chosen && chosen[0] == '/' ? chosen : NULL;
}

CK_RV configuration_path(const char *name, char path[PATH_MAX])
{
    if (configuration_home())
        return path_format(path, "%s/%s", configuration_home(), name);
    if (!setting("HOME"))
        return FAIL(CKR_FUNCTION_FAILED, "HOME is not set, so there is no ~/.config");
    return path_format(path, "%s/.config/%s", setting("HOME"), name);
}

CK_RV store_folder(char path[PATH_MAX])
{
    char folder[PATH_MAX];
    TRY(settings_store_folder(folder, sizeof folder));
    return path_make_absolute(folder, path);
}

static bool is_same_folder(const char *a, const char *b)
{
    char real_a[PATH_MAX];
    char real_b[PATH_MAX];
    return strcmp(realpath(a, real_a) ? real_a : a, realpath(b, real_b) ? real_b : b) == 0;
}

CK_RV enabled_read(bool *enabled, struct agent_options *options)
{
    *enabled = false;
    char path[PATH_MAX];
    if (configuration_path(ENABLED_FILE, path) != CKR_OK || access(path, F_OK) != 0)
        return CKR_OK;
    char store[PATH_MAX];
    TRY(store_folder(store));
    AUTO(bytes) text = {0};
    TRY(file_read_text(path, &text));
    char *rest = (char *)text.data;
    for (const char *line; (line = line_next(&rest));) {
        if (strncmp(line, STORE_LEAD, strlen(STORE_LEAD)) == 0)
            *enabled = is_same_folder(line + strlen(STORE_LEAD), store);
        else
            TRY(agent_options_read(options, line, path));
    }
    if (!*enabled)
        agent_options_clear(options);
    return CKR_OK;
}

CK_RV enabled_write(const struct agent_options *options, struct bytes *out)
{
    char store[PATH_MAX];
    TRY(store_folder(store));
    if (strchr(store, '\n'))
        return FAIL(CKR_FUNCTION_FAILED, "the store's path has a line end in it; move the store");
    TRY(line_append(out, "# To change the options, run `holdfast agent enable` again."));
    TRY(line_append(out, STORE_LEAD "%s", store));
    return agent_options_write(options, out);
}
