/* Private to this folder. */
#pragma once

#include "store/store.h"

enum {
    SNAPSHOT_CHUNK_SIZE = 1 << 16 /* the most that SQLite's files take at once */
};

/* store_write_snapshot() for any store whose file is at rest. Hold `store_mutex`. */
MUST_USE CK_RV snapshot_file_write(struct store *store, const char *path);
