/* Copies of a whole store, which are themselves store files. */
#pragma once

#include <limits.h>

#include "store/store.h"

/* Replaces `out` with the store's file as it was between two commits; empty if there is none. */
MUST_USE CK_RV store_snapshot(struct store *store, struct bytes *out);

/*
 * Opens a copy of `image` as a store in memory, once it has passed store_check_integrity(). Its
 * TCTIs read as recorded, whoever wrote them: show them, and never open one.
 */
MUST_USE CK_RV store_open_snapshot(struct view image, struct store **out);

/*
 * Makes `store` hold what `snapshot` does, in one step as other processes see it. What it held is
 * first saved beside it, and `kept` gets that file's path, or "" if there was nothing to save.
 * Hold the store's turn. `snapshot` comes from store_open_snapshot(), and is changed.
 */
MUST_USE CK_RV store_restore(struct store *store, struct store *snapshot, char kept[PATH_MAX]);

/* Writes a new file for its owner alone, whole or not at all. Never replaces one. */
MUST_USE CK_RV store_write_snapshot(const char *path, struct view image);
