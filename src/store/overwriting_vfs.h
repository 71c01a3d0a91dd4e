/*
 * SQLite's access to the store's files (its "VFS"), changed to overwrite the old rows that
 * `PRAGMA secure_delete` misses. Private to this folder. Hold `store_mutex` for all of it.
 */
#pragma once

#include <sqlite3.h>

/* sqlite3_open_v2() with that VFS. No other connection in the process is affected. */
int overwriting_vfs_open(const char *path, int flags, sqlite3 **out);

/*
 * Runs all of an SQLite backup, and writes its bytes as they are. If the source has larger pages,
 * they arrive in pieces, and a piece can look like a page that has unused space.
 */
int overwriting_vfs_copy(sqlite3_backup *copy);
