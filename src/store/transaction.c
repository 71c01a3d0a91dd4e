#include "store/transaction.h"

#include <stdio.h>

#include "store/errors.h"
#include "store/folder.h"
#include "store/migrations.h"
#include "store/query.h"

enum {
    APPLICATION_ID = 0x48465354 /* "HFST" */
};

/* Places in the header that SQLite's file format defines. */
enum {
    AT_JOURNAL_KIND = 18,
    AT_CHANGE_COUNTER = 24,
    AT_USER_VERSION = 60,
    AT_APPLICATION_ID = 68,
    HEADER_SIZE = 72,
    ROLLBACK_JOURNAL = 1,
};

struct header {
    uint8_t data[HEADER_SIZE];
};

/* The transaction of this thread's struct store_reading, which its reads join. */
static _Thread_local struct transaction joined;

static uint32_t header_field(const struct header *header, size_t offset)
{
    return (uint32_t)read_big_endian(view_of(header->data + offset, sizeof(uint32_t)));
}

/* Format 0 is a file with nothing in it, as a crash during the first write leaves it. */
static CK_RV check_format(const struct store *store, const struct header *header, uint32_t *format)
{
    static const struct header blank;
    *format = header_field(header, AT_USER_VERSION);
    if (memcmp(header, &blank, sizeof blank) == 0)
        return CKR_OK;
    if (header_field(header, AT_APPLICATION_ID) != APPLICATION_ID || *format == 0)
        return store_damaged(store, "it is not Holdfast's");
    if (*format > store_format)
        return FAIL(CKR_STORE_DAMAGED,
                    "%s has format %u, which is newer than this Holdfast's %u; upgrade Holdfast",
                    store->path, *format, store_format);
    /* With a write-ahead log the change counter stands still, and changes would go unseen. */
    if (header->data[AT_JOURNAL_KIND] != ROLLBACK_JOURNAL)
        return FAIL(CKR_STORE_DAMAGED,
                    "another program has put %s in WAL mode; run `PRAGMA journal_mode = DELETE` "
                    "on it with sqlite3",
                    store->path);
    return CKR_OK;
}

static bool stamp_is_current(const struct store *store, const struct header *header)
{
    return store->change_known && store->last_change == header_field(header, AT_CHANGE_COUNTER);
}

static CK_RV run_script(struct store *store, const char *script)
{
    return sqlite_result(store, sqlite3_exec(store->database, script, NULL, NULL, NULL));
}

/*
 * Newer SQLite ends ALTER TABLE with a check of every old row, and fails if one value has the wrong
 * type. One damaged token would then stop every write. Values are checked as they are read instead.
 */
static int skip_row_check(UNUSED void *context, int action, const char *name,
                          UNUSED const char *argument, UNUSED const char *schema,
                          UNUSED const char *trigger)
{
    return action == SQLITE_PRAGMA && strcmp(name, "quick_check") == 0 ? SQLITE_IGNORE : SQLITE_OK;
}

static CK_RV migrate(struct store *store, uint32_t format)
{
    CK_RV rv = sqlite_result(store, sqlite3_set_authorizer(store->database, skip_row_check, NULL));
    for (; rv == CKR_OK && format < store_format; format++)
        rv = run_script(store, store_migrations[format]);
    sqlite3_set_authorizer(store->database, NULL, NULL);
    TRY(rv);
    char marks[96];
    snprintf(marks, sizeof marks, "PRAGMA application_id = %d; PRAGMA user_version = %u",
             APPLICATION_ID, store_format);
    return run_script(store, marks);
}

static CK_RV lock_to_read(struct store *store)
{
    TRY(query_once(store, "BEGIN"));
    /* BEGIN takes no lock. This does, and it works whatever the schema is. */
    return query_once(store, "PRAGMA schema_version");
}

static CK_RV lock_to_write(struct store *store)
{
    /* If the journal cannot be overwritten, deleting it commits. Only EXTRA waits for that. */
    if (!store->ready_to_write)
        TRY(run_script(store, "PRAGMA synchronous = EXTRA; PRAGMA secure_delete = ON;"
                              "PRAGMA temp_store = MEMORY"));
    store->ready_to_write = true;
    return query_once(store, "BEGIN IMMEDIATE");
}

static CK_RV connect(struct store *store, enum intent intent)
{
    TRY(database_refresh(store));
    if (store->database || intent != INTENT_CREATE)
        return CKR_OK;
    TRY(folder_create_file(store));
    TRY(database_refresh(store));
    return store->database ? CKR_OK : store_damaged(store, "it is a link to nothing");
}

CK_RV transaction_start(struct store *store, enum intent intent, bool *empty)
{
    *empty = true;
    TRY(connect(store, intent));
    if (!store->database)
        return CKR_OK;
    TRY(intent == INTENT_READ ? lock_to_read(store) : lock_to_write(store));

    struct header header;
    uint32_t format = 0;
    TRY(database_read(store, 0, header.data, HEADER_SIZE));
    const CK_RV rv = check_format(store, &header, &format);
    if (rv != CKR_OK) {
        /* Whoever mends the file may need it to be open nowhere. */
        database_close(store);
        return rv;
    }
    if (!stamp_is_current(store, &header)) {
        store->last_change = header_field(&header, AT_CHANGE_COUNTER);
        store->change_known = true;
        store->revision++;
    }
    *empty = format == 0 && intent != INTENT_CREATE;
    store->format = *empty || intent == INTENT_READ ? format : store_format;
    return store->format == format ? CKR_OK : migrate(store, format);
}

/* Notes no cause, so as not to hide the one that led here. */
void transaction_end(struct store *store)
{
    if (!store->database || sqlite3_get_autocommit(store->database))
        return;
    sqlite3_stmt *rollback = NULL;
    if (database_prepare(store, "ROLLBACK", &rollback) == CKR_OK) {
        sqlite3_step(rollback);
        sqlite3_reset(rollback);
    }
    /* Closing cannot fail to let go of the file. A store in memory has none, and would be lost. */
    if (!sqlite3_get_autocommit(store->database) && !in_memory(store))
        database_close(store);
}

CK_RV transaction_begin(struct store *store, enum intent intent, struct transaction *transaction)
{
    if (joined.store == store && intent == INTENT_READ) {
        transaction->empty = joined.empty;
        return CKR_OK;
    }
    if (joined.store)
        return FAIL(CKR_FUNCTION_FAILED, "the store is in the middle of a read");
    pthread_mutex_lock(&store_mutex);
    transaction->store = store;
    return transaction_start(store, intent, &transaction->empty);
}

CK_RV transaction_commit(struct transaction *transaction)
{
    return commit_result(transaction->store, query_once(transaction->store, "COMMIT"));
}

void transaction_clear(struct transaction *transaction)
{
    if (!transaction->store)
        return;
    transaction_end(TAKE(transaction->store));
    pthread_mutex_unlock(&store_mutex);
}

CK_RV store_begin_reading(struct store *store, struct store_reading *reading)
{
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_READ, &transaction));
    if (transaction.store) {
        joined = transaction;
        reading->store = TAKE(transaction.store);
    }
    return CKR_OK;
}

void store_reading_clear(struct store_reading *reading)
{
    if (reading->store)
        transaction_clear(&joined);
    reading->store = NULL;
}

/* A counter that has moved may belong to a write that will be undone: only a lock can tell. */
static CK_RV settle_revision(struct store *store)
{
    struct header header;
    TRY(database_read(store, 0, header.data, HEADER_SIZE));
    if (stamp_is_current(store, &header))
        return CKR_OK;
    bool empty = false;
    const CK_RV rv = transaction_start(store, INTENT_READ, &empty);
    transaction_end(store);
    return rv;
}

CK_RV store_revision(struct store *store, uint64_t *revision)
{
    if (joined.store == store) {
        *revision = store->revision;
        return CKR_OK;
    }
    LOCK(&store_mutex);
    TRY(database_refresh(store));
    if (store->database)
        TRY(settle_revision(store));
    *revision = store->revision;
    return CKR_OK;
}
