/*
 * Changing several files together. Each new one is first made under another name, so that what can
 * go wrong does so before anything has changed.
 */
#pragma once

#include <limits.h>

#include "base/bytes.h"

/* Starts as {0}. Clearing it removes the drafts of a set that was not committed. */
struct file_set {
    struct file_change {
        const char *verb; /* what to report */
        char path[PATH_MAX];
        char draft[PATH_MAX]; /* empty for a removal */
    } * items;
    size_t size;
};

void file_set_clear(struct file_set *set);

/*
 * A `name` that is not a full path is under the user's configuration folder. A file that is a
 * symbolic link, as into a repository of dotfiles, stays one: its target gets the content.
 */
MUST_USE CK_RV file_set_write(struct file_set *set, const char *name, struct view content);
MUST_USE CK_RV file_set_link(struct file_set *set, const char *name, const char *target);

/* Does nothing if there is no such file. */
MUST_USE CK_RV file_set_remove(struct file_set *set, const char *name);

/* Makes the changes, and names each. */
MUST_USE CK_RV file_set_commit(struct file_set *set);
