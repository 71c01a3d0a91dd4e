/* The file that `agent enable` writes: for which store it ran, and with what options. */
#pragma once

#include <limits.h>

#include "agent/options.h"

/* A path under the user's configuration folder, which is normally ~/.config. */
MUST_USE CK_RV configuration_path(const char *name, char path[PATH_MAX]);

#define ENABLED_FILE "holdfast/agent.conf"

/* `options` stay empty unless it was enabled, and for the store that is in use now. */
MUST_USE CK_RV enabled_read(bool *enabled, struct agent_options *options);

/* Appends the file's content. */
MUST_USE CK_RV enabled_write(const struct agent_options *options, struct bytes *out);

/* The store's folder, by its full path. */
MUST_USE CK_RV store_folder(char path[PATH_MAX]);
