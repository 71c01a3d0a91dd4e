#include "store/database.h"

#include <errno.h>
#include <stdlib.h>
#include <time.h>

#include "base/attributes.h"
#include "store/errors.h"
#include "store/overwriting_vfs.h"

enum {
    BUSY_PAUSE_NANOSECONDS = 2 * 1000 * 1000,
    BUSY_PAUSES = 15 * 1000,
    MAX_ROW_SIZE = 4 * MAX_ATTRIBUTE_SIZE,
};

pthread_mutex_t store_mutex = PTHREAD_MUTEX_INITIALIZER;
static unsigned forks;

static void before_fork(void)
{
    pthread_mutex_lock(&store_mutex);
}

static void after_fork_in_parent(void)
{
    pthread_mutex_unlock(&store_mutex);
}

static void after_fork_in_child(void)
{
    forks++;
    pthread_mutex_unlock(&store_mutex);
}

/* Registered at load, so that fork() takes this mutex after those of the layers above. */
__attribute__((constructor(101))) static void watch_forks(void)
{
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

/* SQLite's own timeout backs off to a tenth of a second, and busy writers then starve the rest. */
static int wait_while_busy(UNUSED void *context, int pauses)
{
    if (pauses >= BUSY_PAUSES)
        return 0;
    nanosleep(&(struct timespec){.tv_nsec = BUSY_PAUSE_NANOSECONDS}, NULL);
    return 1;
}

/* The schema is input like any row, so nothing in it may run. */
static int configure(sqlite3 *database)
{
    static const int options[][2] = {
        {SQLITE_DBCONFIG_DEFENSIVE, 1},      {SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0},
        {SQLITE_DBCONFIG_ENABLE_TRIGGER, 0}, {SQLITE_DBCONFIG_ENABLE_VIEW, 0},
        {SQLITE_DBCONFIG_ENABLE_FKEY, 1},
    };
    for (size_t i = 0; i < LENGTH(options); i++) {
        const int code = sqlite3_db_config(database, options[i][0], options[i][1], NULL);
        if (code != SQLITE_OK)
            return code;
    }
    sqlite3_extended_result_codes(database, 1);
    sqlite3_limit(database, SQLITE_LIMIT_LENGTH, MAX_ROW_SIZE);
    sqlite3_busy_handler(database, wait_while_busy, NULL);
    return sqlite3_exec(database, "PRAGMA cell_size_check = ON", NULL, NULL, NULL);
}

CK_RV database_new(struct store **out)
{
    *out = calloc(1, sizeof **out);
    if (!*out)
        return CKR_HOST_MEMORY;
    (*out)->revision = 1;
    return CKR_OK;
}

CK_RV database_open(struct store *store, const char *path)
{
    const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_PRIVATECACHE;
    int code = in_memory(store) ? sqlite3_open_v2(path, &store->database, flags, NULL)
                                : overwriting_vfs_open(path, flags, &store->database);
    if (code == SQLITE_OK)
        code = configure(store->database);
    const CK_RV rv = sqlite_result(store, code);
    if (rv != CKR_OK)
        database_close(store);
    store->forks = forks;
    return rv;
}

void database_close(struct store *store)
{
    if (!store->database)
        return;
    for (size_t i = 0; i < MAX_STATEMENTS; i++)
        sqlite3_finalize(store->statements[i].statement);
    memset(store->statements, 0, sizeof store->statements);
    sqlite3_close(TAKE(store->database));
    store->ready_to_write = false;
    store->change_known = false;
    store->revision++;
}

/* The owner and mode count, because they decided whether the file was opened for writing. */
static bool same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino && a->st_uid == b->st_uid &&
           a->st_gid == b->st_gid && a->st_mode == b->st_mode;
}

/* A file that was copied over this one may have the same change counter, which SQLite goes by. */
static void forget_if_written(struct store *store, const struct stat *file)
{
    if (file->st_mtim.tv_sec == store->file.st_mtim.tv_sec &&
        file->st_mtim.tv_nsec == store->file.st_mtim.tv_nsec)
        return;
    store->file = *file;
    store->change_known = false;
    sqlite3_db_release_memory(store->database);
}

CK_RV database_refresh(struct store *store)
{
    if (in_memory(store))
        return CKR_OK;
    struct stat file;
    if (stat(store->path, &file) != 0) {
        /* A server that has given up its privileges keeps what it had opened. */
        if (errno == EACCES && store->database)
            return CKR_OK;
        if (errno != ENOENT && errno != ENOTDIR)
            return system_failure(errno, "read", store->path);
        database_close(store);
        return CKR_OK;
    }
    if (store->database && store->forks == forks && same_file(&file, &store->file)) {
        forget_if_written(store, &file);
        return CKR_OK;
    }

    database_close(store);
    if (!S_ISREG(file.st_mode))
        return store_damaged(store, "it is not a regular file");
    store->file = file;
    return database_open(store, store->path);
}

CK_RV database_prepare(struct store *store, const char *sql, sqlite3_stmt **out)
{
    size_t at = 0;
    while (at < MAX_STATEMENTS && store->statements[at].sql && store->statements[at].sql != sql)
        at++;
    if (at == MAX_STATEMENTS)
        return FAIL(CKR_FUNCTION_FAILED, "the store has no room for another statement");
    if (!store->statements[at].sql) {
        TRY(sqlite_result(store,
                          sqlite3_prepare_v3(store->database, sql, -1, SQLITE_PREPARE_PERSISTENT,
                                             &store->statements[at].statement, NULL)));
        store->statements[at].sql = sql;
    }
    *out = store->statements[at].statement;
    return CKR_OK;
}

/* Closing a descriptor of our own would drop every lock that this process has on the file. */
static CK_RV open_file(struct store *store, sqlite3_file **file)
{
    TRY(sqlite_result(
        store, sqlite3_file_control(store->database, NULL, SQLITE_FCNTL_FILE_POINTER, file)));
    return *file && (*file)->pMethods ? CKR_OK : sqlite_result(store, SQLITE_IOERR);
}

CK_RV database_read(struct store *store, int64_t offset, uint8_t *out, int size)
{
    sqlite3_file *file = NULL;
    TRY(open_file(store, &file));
    const int code = file->pMethods->xRead(file, out, size, offset);
    return code == SQLITE_IOERR_SHORT_READ ? CKR_OK : sqlite_result(store, code);
}

CK_RV database_file_size(struct store *store, int64_t *size)
{
    sqlite3_file *file = NULL;
    sqlite3_int64 found = 0;
    TRY(open_file(store, &file));
    TRY(sqlite_result(store, file->pMethods->xFileSize(file, &found)));
    *size = found;
    return CKR_OK;
}
