/*
 * Copies of a whole store, which are themselves store files. A snapshot is such a copy, open as a
 * store that only this process sees. Its TCTIs read as recorded, whoever wrote them: show them, and
 * never open one.
 */
#pragma once

#include <limits.h>

#include "store/store.h"

/* Replaces `out` with a file's next `size` bytes, or with fewer at its end. */
typedef CK_RV (*snapshot_source)(void *context, size_t size, struct bytes *out);

/*
 * Each gives a snapshot that has passed store_check_integrity(): of a file, which is judged by its
 * header before more is read, or of `store` between two commits. A large one is kept out of memory,
 * in a file with no name in the folder of `store`.
 */
MUST_USE CK_RV store_read_snapshot(const struct store *store, snapshot_source source, void *context,
                                   struct store **out);
MUST_USE CK_RV store_take_snapshot(struct store *store, struct store **out);

/*
 * Writes a new file for its owner alone, whole or not at all. Never replaces one. It deletes the
 * unfinished files that killed writers have left in the same folder.
 */
MUST_USE CK_RV store_write_snapshot(struct store *snapshot, const char *path);

/* Writes the same bytes to a descriptor, which messages call `name`. */
MUST_USE CK_RV store_send_snapshot(struct store *snapshot, int descriptor, const char *name);

/* Saves a copy beside `store`, as a restore does, and gives its path. Hold the store's lock. */
MUST_USE CK_RV store_keep_copy(struct store *store, char kept[PATH_MAX]);

/*
 * Makes `store` hold what `snapshot` does, in one step as other processes see it. What it held is
 * first saved beside it, and `kept` gets that file's path, or "" if there was nothing to save.
 * Hold the store's lock. `snapshot` is changed.
 */
MUST_USE CK_RV store_restore(struct store *store, struct store *snapshot, char kept[PATH_MAX]);
