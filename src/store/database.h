/* A store's SQLite connection. Private to this folder. Hold `store_mutex` for all of it. */
#pragma once

#include "store/state.h"

/*
 * One mutex for every store in the process, which fork() takes too. A child so never inherits
 * SQLite's record of a file lock that only the parent holds, or a transaction to roll back.
 */
extern pthread_mutex_t store_mutex;

/* A store with no path and no connection yet. This alone needs no mutex. */
MUST_USE CK_RV database_new(struct store **out);

/* Connects to the file that is at the path now. `database` is left NULL if there is none. */
MUST_USE CK_RV database_refresh(struct store *store);
MUST_USE CK_RV database_open(struct store *store, const char *path);
void database_close(struct store *store);

/* Compiles `sql`, a constant, once for each connection. The store owns the statement. */
MUST_USE CK_RV database_prepare(struct store *store, const char *sql, sqlite3_stmt **out);

/* Reads the file as it is, through SQLite's descriptor. What lies past its end reads as zeros. */
MUST_USE CK_RV database_read(struct store *store, int64_t offset, uint8_t *out, int size);
MUST_USE CK_RV database_file_size(struct store *store, int64_t *size);
