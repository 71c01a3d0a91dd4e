#include "agent/enabled.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/settings.h"
#include "cli/text_file.h"

#define SERVE_LINE "serve"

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

bool is_same_file(const char *a, const char *b)
{
    char real_a[PATH_MAX];
    char real_b[PATH_MAX];
    return strcmp(realpath(a, real_a) ? real_a : a, realpath(b, real_b) ? real_b : b) == 0;
}

void enabled_clear(struct enabled *enabled)
{
    agent_options_clear(&enabled->options);
}

static CK_RV read_line(const char *line, const char *path, struct enabled *out)
{
    if (line_value(line, "store"))
        return path_format(out->other_store, "%s", line_value(line, "store"));
    if (line_value(line, "upstream"))
        return path_format(out->upstream, "%s", line_value(line, "upstream"));
    if (strcmp(line, SERVE_LINE) != 0)
        return agent_options_read(&out->options, line, path);
    out->agent = ENABLED_OURS;
    return CKR_OK;
}

CK_RV enabled_read(struct enabled *out)
{
    char path[PATH_MAX];
    if (configuration_path(ENABLED_FILE, path) != CKR_OK || access(path, F_OK) != 0)
        return CKR_OK;
    char store[PATH_MAX];
    TRY(store_folder(store));
    AUTO(bytes) text = {0};
    TRY(file_read_text(path, &text));
    out->agent = ENABLED_STOCK;
    char *rest = (char *)text.data;
    for (const char *line; (line = line_next(&rest));)
        TRY(read_line(line, path, out));
    if (is_same_file(out->other_store, store)) {
        out->other_store[0] = '\0';
    } else {
        out->agent = ENABLED_NONE;
        agent_options_clear(&out->options);
    }
    return CKR_OK;
}

CK_RV enabled_write(const struct enabled *enabled, struct bytes *out)
{
    char store[PATH_MAX];
    TRY(store_folder(store));
    if (strchr(store, '\n'))
        return FAIL(CKR_FUNCTION_FAILED, "the store's path has a line end in it; move the store");
    TRY(line_append(out, "# To change the options, run `holdfast agent enable` again."));
    TRY(line_append(out, "store=%s", store));
    if (enabled->agent == ENABLED_OURS)
        TRY(line_append(out, SERVE_LINE "\nupstream=%s", enabled->upstream));
    return agent_options_write(&enabled->options, out);
}
