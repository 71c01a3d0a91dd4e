#include "store/migrate/tpm2_pkcs11_store.h"

#include <errno.h>
#include <limits.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    FIRST_SCHEMA = 7,
    LAST_SCHEMA = 9,
    MAX_FILE_SIZE = 128 << 20,
    MAX_COLUMN_SIZE = 8 << 20,
    MAX_TOKENS = 255,
    MAX_ROWS = 100000,
    BUSY_MILLISECONDS = 10000,
    STEPS_A_TICK = 1000,
    MAX_TICKS = 200000,
};

DEFINE_OWNED(sqlite3, sqlite3_close)
DEFINE_OWNED(sqlite3_stmt, sqlite3_finalize)

/*
 * A crafted file can describe far more than it holds, so the work is bounded as well as the file.
 */
struct reading {
    struct sqlite3 *database;
    size_t ticks;
    size_t rows;
    size_t bytes;
};

void tpm2_pkcs11_store_clear(struct tpm2_pkcs11_store *store)
{
    for (size_t i = 0; i < store->size; i++) {
        struct tpm2_pkcs11_token *token = &store->tokens[i];
        for (size_t column = 0; column < TPM2_PKCS11_COLUMNS; column++)
            bytes_clear(&token->columns[column]);
        for (size_t row = 0; row < token->size; row++)
            bytes_clear(&token->rows[row].attributes);
        free(token->rows);
    }
    free(store->tokens);
    *store = (struct tpm2_pkcs11_store){0};
}

static CK_RV unreadable(struct sqlite3 *database)
{
    if (sqlite3_errcode(database) == SQLITE_NOMEM)
        return CKR_HOST_MEMORY;
    if (sqlite3_errcode(database) == SQLITE_BUSY)
        return FAIL(CKR_FUNCTION_FAILED, "another program is writing the tpm2-pkcs11 store; "
                                         "try again when it has finished");
    return FAIL(CKR_DATA_INVALID, "the file is not a tpm2-pkcs11 store, or is damaged (%s)",
                sqlite3_errmsg(database));
}

static CK_RV too_large(void)
{
    return FAIL(CKR_DATA_INVALID,
                "the tpm2-pkcs11 store is too large: the limits are %d MiB, %d tokens and %d "
                "objects",
                MAX_FILE_SIZE >> 20, MAX_TOKENS, MAX_ROWS);
}

static CK_RV distrust(struct sqlite3 *database)
{
    sqlite3_limit(database, SQLITE_LIMIT_LENGTH, MAX_COLUMN_SIZE);
    if (sqlite3_db_config(database, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL) != SQLITE_OK ||
        sqlite3_db_config(database, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL) != SQLITE_OK ||
        sqlite3_db_config(database, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL) != SQLITE_OK ||
        sqlite3_drop_modules(database, NULL) != SQLITE_OK ||
        sqlite3_exec(database, "PRAGMA cell_size_check = ON", NULL, NULL, NULL) != SQLITE_OK)
        return unreadable(database);
    return CKR_OK;
}

static CK_RV prepare(struct sqlite3 *database, const char *sql, struct sqlite3_stmt **out)
{
    return sqlite3_prepare_v2(database, sql, -1, out, NULL) == SQLITE_OK ? CKR_OK
                                                                         : unreadable(database);
}

static CK_RV check_file(const char *path, char resolved[PATH_MAX])
{
    struct stat status;
    if (!realpath(path, resolved) || stat(resolved, &status) != 0 || access(resolved, R_OK) != 0)
        return FAIL(errno == EACCES ? CKR_NO_PERMISSION : CKR_DATA_INVALID, "cannot read %s: %s",
                    path, strerror(errno));
    if (!S_ISREG(status.st_mode))
        return FAIL(CKR_DATA_INVALID, "%s is not a file", path);
    return status.st_size > MAX_FILE_SIZE ? too_large() : CKR_OK;
}

CK_RV tpm2_pkcs11_store_snapshot(const char *path, struct bytes *image)
{
    /* SQLite would take a relative name that starts with "file:" for a URI. */
    char resolved[PATH_MAX];
    TRY(check_file(path, resolved));
    OWNED(sqlite3) database = NULL;
    if (sqlite3_open_v2(resolved, &database, SQLITE_OPEN_READONLY, NULL) != SQLITE_OK)
        return unreadable(database);
    sqlite3_busy_timeout(database, BUSY_MILLISECONDS);
    TRY(distrust(database));

    /* The read takes the lock, which the transaction keeps while the pages are copied. */
    if (sqlite3_exec(database, "BEGIN; SELECT 1 FROM schema LIMIT 1", NULL, NULL, NULL) !=
        SQLITE_OK)
        return unreadable(database);
    sqlite3_int64 size = 0;
    uint8_t *pages = sqlite3_serialize(database, "main", &size, 0);
    if (!pages)
        return CKR_HOST_MEMORY;
    const CK_RV rv = bytes_set(image, view_of(pages, (size_t)size));
    sqlite3_free(pages);
    return rv;
}

static int tick(void *context)
{
    struct reading *reading = context;
    return ++reading->ticks > MAX_TICKS;
}

static CK_RV check_schema(struct sqlite3 *database)
{
    OWNED(sqlite3_stmt) query = NULL;
    TRY(prepare(database, "SELECT max(schema_version) FROM schema", &query));
    if (sqlite3_step(query) != SQLITE_ROW)
        return unreadable(database);
    const long long schema = sqlite3_column_int64(query, 0);
    if (schema < FIRST_SCHEMA || schema > LAST_SCHEMA)
        return FAIL(CKR_DATA_INVALID,
                    "the tpm2-pkcs11 store has schema %lld, and only %d to %d can be read%s",
                    schema, FIRST_SCHEMA, LAST_SCHEMA,
                    schema < FIRST_SCHEMA ? "; tpm2-pkcs11 1.7 or later upgrades it on first use"
                                          : "");
    return CKR_OK;
}

/* Text and blobs alike, since the old tool and the old module disagree about which is which. */
static CK_RV read_column(struct reading *reading, struct sqlite3_stmt *query, int column,
                         struct bytes *out)
{
    const void *data = sqlite3_column_blob(query, column);
    const size_t size = (size_t)sqlite3_column_bytes(query, column);
    if (!data)
        return sqlite3_errcode(reading->database) == SQLITE_NOMEM ? CKR_HOST_MEMORY : CKR_OK;
    reading->bytes += size;
    return reading->bytes > MAX_FILE_SIZE ? too_large() : bytes_set(out, view_of(data, size));
}

static CK_RV add_row(struct tpm2_pkcs11_token *token)
{
    const bool full = (token->size & (token->size - 1)) == 0;
    if (full) {
        struct tpm2_pkcs11_row *rows = reallocarray(token->rows, 2 * token->size + 1, sizeof *rows);
        if (!rows)
            return CKR_HOST_MEMORY;
        token->rows = rows;
    }
    token->rows[token->size++] = (struct tpm2_pkcs11_row){0};
    return CKR_OK;
}

static CK_RV read_rows(struct reading *reading, struct tpm2_pkcs11_token *token)
{
    OWNED(sqlite3_stmt) query = NULL;
    TRY(prepare(reading->database, "SELECT id, attrs FROM tobjects WHERE tokid = ? ORDER BY id",
                &query));
    int result = sqlite3_bind_int64(query, 1, token->id);
    if (result != SQLITE_OK)
        return unreadable(reading->database);
    while ((result = sqlite3_step(query)) == SQLITE_ROW) {
        if (++reading->rows > MAX_ROWS)
            return too_large();
        TRY(add_row(token));
        struct tpm2_pkcs11_row *row = &token->rows[token->size - 1];
        row->id = sqlite3_column_int64(query, 0);
        TRY(read_column(reading, query, 1, &row->attributes));
    }
    return result == SQLITE_DONE ? CKR_OK : unreadable(reading->database);
}

static CK_RV read_tokens(struct reading *reading, struct tpm2_pkcs11_store *out)
{
    /* The columns are in the order of enum tpm2_pkcs11_column. */
    static const char sql[] =
        "SELECT t.label, t.config, p.config, p.objauth,"
        "       s.userpub, s.userpriv, s.userauthsalt, t.id"
        "  FROM tokens t LEFT JOIN pobjects p ON p.id = t.pid"
        "  LEFT JOIN sealobjects s ON s.id = (SELECT min(id) FROM sealobjects WHERE tokid = t.id)"
        "  ORDER BY t.id";
    OWNED(sqlite3_stmt) query = NULL;
    TRY(prepare(reading->database, sql, &query));
    out->tokens = calloc(MAX_TOKENS, sizeof *out->tokens);
    if (!out->tokens)
        return CKR_HOST_MEMORY;
    int result;
    while ((result = sqlite3_step(query)) == SQLITE_ROW) {
        if (out->size == MAX_TOKENS)
            return too_large();
        struct tpm2_pkcs11_token *token = &out->tokens[out->size++];
        token->id = sqlite3_column_int64(query, TPM2_PKCS11_COLUMNS);
        for (int column = 0; column < TPM2_PKCS11_COLUMNS; column++)
            TRY(read_column(reading, query, column, &token->columns[column]));
        TRY(read_rows(reading, token));
    }
    return result == SQLITE_DONE ? CKR_OK : unreadable(reading->database);
}

CK_RV tpm2_pkcs11_store_parse(struct view image, struct tpm2_pkcs11_store *out)
{
    if (image.size > MAX_FILE_SIZE)
        return too_large();
    struct reading reading = {0};
    OWNED(sqlite3) database = NULL;
    const sqlite3_int64 size = (sqlite3_int64)image.size;
    if (sqlite3_open_v2(":memory:", &database, SQLITE_OPEN_READWRITE, NULL) != SQLITE_OK ||
        sqlite3_deserialize(database, "main", (uint8_t *)image.data, size, size,
                            SQLITE_DESERIALIZE_READONLY) != SQLITE_OK)
        return unreadable(database);
    reading.database = database;
    sqlite3_progress_handler(database, STEPS_A_TICK, tick, &reading);
    TRY(distrust(database));
    TRY(check_schema(database));
    return read_tokens(&reading, out);
}
