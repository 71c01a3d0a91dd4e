/* The file that `agent enable` writes: for which store and agent it ran, and with what options. */
#pragma once

#include <limits.h>

#include "agent/options.h"

/* A path under the user's configuration folder, which is normally ~/.config. */
MUST_USE CK_RV configuration_path(const char *name, char path[PATH_MAX]);

#define ENABLED_FILE "holdfast/agent.conf"

/* Starts as {0}. */
struct enabled {
    enum {
        ENABLED_NONE, /* for the store that is in use now */
        ENABLED_STOCK,
        ENABLED_OURS,
    } agent;
    struct agent_options options; /* for ENABLED_STOCK */
    char upstream[PATH_MAX];      /* for ENABLED_OURS, as its unit spells it; or empty */
    char other_store[PATH_MAX];   /* the folder for which it ran instead, or empty */
};

void enabled_clear(struct enabled *enabled);

MUST_USE CK_RV enabled_read(struct enabled *out);

/* Appends the file's content, for the store that is in use now. */
MUST_USE CK_RV enabled_write(const struct enabled *enabled, struct bytes *out);

/* The store's folder, by its full path. */
MUST_USE CK_RV store_folder(char path[PATH_MAX]);

/* Whether two full paths lead to the same place, which need not exist. */
bool is_same_file(const char *a, const char *b);
