/* What an open store holds. Private to this folder. */
#pragma once

#include <limits.h>
#include <sqlite3.h>
#include <sys/stat.h>

#include "store/store.h"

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
    uint32_t format;      /* of the file, as the present transaction sees it */
    uint64_t revision;    /* see store_revision() */
    uint32_t last_change; /* the file's change counter when `revision` was given out */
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
