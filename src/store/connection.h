/* A store's SQLite connection. Private to this folder. Hold `store_mutex` for all of it. */
#pragma once

#include <limits.h>
#include <sqlite3.h>
#include <sys/stat.h>

#include "store/store.h"

/*
 * One mutex for every store in the process, which fork() takes too. A child so never inherits
 * SQLite's record of a file lock that only the parent holds, or a transaction to roll back.
 */
extern pthread_mutex_t store_mutex;

enum {
    MAX_STATEMENTS = 48
};

struct store {
    char folder[PATH_MAX]; /* empty for a store in memory */
    char path[PATH_MAX];

    sqlite3 *database;    /* NULL while there is no file */
    struct stat file;     /* as it was last seen */
    unsigned forks;       /* that lay behind the process which opened `database` */
    bool ready_to_write;  /* the settings that only writers need have been made */
    uint64_t stamp;       /* see store_stamp() */
    uint32_t last_change; /* the file's change counter when `stamp` was given out */
    bool change_known;

    struct {
        const char *sql;
        sqlite3_stmt *statement;
    } statements[MAX_STATEMENTS];
};

static inline bool in_memory(const struct store *store)
{
    return store->folder[0] == '\0';
}

/* A store with no path and no connection yet. This alone needs no mutex. */
MUST_USE CK_RV connection_new(struct store **out);

/* Connects to the file that is at the path now. `database` is left NULL if there is none. */
MUST_USE CK_RV connection_refresh(struct store *store);
MUST_USE CK_RV connection_open(struct store *store, const char *path);
void connection_close(struct store *store);

/* Compiles `sql`, a constant, once for each connection. The store owns the statement. */
MUST_USE CK_RV connection_prepare(struct store *store, const char *sql, sqlite3_stmt **out);

/* Reads the file as it is, through SQLite's descriptor. What lies past its end reads as zeros. */
MUST_USE CK_RV connection_read(struct store *store, int64_t offset, uint8_t *out, int size);
MUST_USE CK_RV connection_file_size(struct store *store, int64_t *size);
