#include "store/store.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/errors.h"
#include "store/query.h"
#include "store/transaction.h"

#define FILE_NAME "holdfast.sqlite3"

/* The path is made absolute, because servers change their directory after they start. */
static CK_RV name_file(struct store *store, const char *folder)
{
    char base[PATH_MAX] = "";
    const bool relative = folder[0] != '/';
    if (relative && !getcwd(base, sizeof base))
        return system_failure(errno, "find", folder);
    const int length = snprintf(store->path, sizeof store->path, "%s%s%s/" FILE_NAME, base,
                                relative ? "/" : "", folder);
    if (length < 0 || (size_t)length >= sizeof store->path)
        return system_failure(ENAMETOOLONG, "use", "the store's folder");
    memcpy(store->folder, store->path, (size_t)length - strlen("/" FILE_NAME));
    return CKR_OK;
}

CK_RV store_open(const char *folder, struct store **out)
{
    OWNED(store) store = NULL;
    TRY(database_new(&store));
    TRY(name_file(store, folder));
    *out = TAKE(store);
    return CKR_OK;
}

void store_close(struct store *store)
{
    if (!store)
        return;
    LOCK(&store_mutex);
    database_close(store);
    free(store);
}

const char *store_path(const struct store *store)
{
    return store->path;
}

/* An errno, or 0. */
static int why_unwritable(const char *path)
{
    return faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) == 0 ? 0 : errno;
}

/* A folder that is missing would be made in the nearest one that is there. */
static int why_folder_unwritable(const struct store *store)
{
    char folder[PATH_MAX];
    memcpy(folder, store->folder, sizeof folder);
    int number = why_unwritable(folder);
    for (char *slash = strrchr(folder, '/'); slash && number == ENOENT;
         slash = strrchr(folder, '/')) {
        *slash = '\0';
        number = why_unwritable(slash == folder ? "/" : folder);
    }
    return number;
}

CK_RV store_check_writable(struct store *store)
{
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_READ, &transaction));
    if (store->database && sqlite3_db_readonly(store->database, "main") != 0)
        return sqlite_result(store, SQLITE_READONLY);
    const int number = why_folder_unwritable(store);
    if (number == 0)
        return CKR_OK;
    char text[128];
    return FAIL(CKR_TOKEN_WRITE_PROTECTED,
                "cannot write to the store's folder %s (%s); mend that, or name another in "
                "HOLDFAST_STORE",
                store->folder, strerror_r(number, text, sizeof text));
}

/* SQLite reads the missing end of a last page as zeros. */
static CK_RV check_size(struct store *store)
{
    int64_t size = 0;
    TRY(database_file_size(store, &size));
    AUTO(query) query = query_of(store, "PRAGMA page_size");
    TRY(query_run(&query));
    const int64_t page_size = query_integer(&query, 1, INT32_MAX);
    return size % page_size == 0 ? CKR_OK : store_damaged(store, "it has been cut short");
}

static CK_RV check_pages(struct store *store)
{
    AUTO(query) query = query_of(store, "PRAGMA integrity_check(1)");
    TRY(query_run(&query));
    const char *verdict = (const char *)sqlite3_column_text(query.statement, 0);
    if (!verdict)
        return CKR_HOST_MEMORY;
    /* The finding is the last line; any before it name the database. */
    const char *line = strrchr(verdict, '\n');
    return strcmp(verdict, "ok") == 0 ? CKR_OK : store_damaged(store, line ? line + 1 : verdict);
}

static CK_RV check_references(struct store *store)
{
    AUTO(query) query = query_of(store, "PRAGMA foreign_key_check");
    bool found = false;
    TRY(query_next(&query, &found));
    return found ? store_damaged(store, "a row belongs to one that is missing") : CKR_OK;
}

CK_RV store_check_integrity(struct store *store)
{
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_READ, &transaction));
    if (transaction.empty)
        return CKR_OK;
    TRY(check_size(store));
    TRY(check_pages(store));
    return check_references(store);
}
