/* Putting a snapshot in a store's place. */
#include <errno.h>
#include <stdio.h>

#include "store/backup/backup.h"
#include "store/backup/snapshot.h"
#include "store/backup/snapshot_file.h"
#include "store/errors.h"
#include "store/folder.h"
#include "store/overwriting_vfs.h"
#include "store/query.h"
#include "store/transaction.h"

enum {
    MAX_KEPT_FILES = 10 * 1000
};

static CK_RV name_kept_file(const struct store *store, char kept[PATH_MAX])
{
    for (int number = 1; number <= MAX_KEPT_FILES; number++) {
        const int length =
            snprintf(kept, PATH_MAX, "%s/replaced-%d.sqlite3", store->folder, number);
        struct stat status;
        if (length >= PATH_MAX)
            return system_failure(ENAMETOOLONG, "write to", store->folder);
        if (lstat(kept, &status) != 0)
            return errno == ENOENT ? CKR_OK : system_failure(errno, "read", store->folder);
    }
    return system_failure(EEXIST, "create", kept);
}

/* For a file that SQLite cannot lock and rewrite. Opening it has dealt with any journal. */
static CK_RV move_aside(struct store *store, char kept[PATH_MAX])
{
    database_close(store);
    char path[PATH_MAX];
    TRY(name_kept_file(store, path));
    if (rename(store->path, path) != 0)
        return system_failure(errno, "rename", store->path);
    memcpy(kept, path, sizeof path);
    return folder_sync(store->folder);
}

static CK_RV copy_aside(struct store *store, char kept[PATH_MAX])
{
    int64_t size = 0;
    TRY(database_file_size(store, &size));
    if (size == 0)
        return CKR_OK;
    char path[PATH_MAX];
    TRY(name_kept_file(store, path));
    TRY(snapshot_file_write(store, path));
    memcpy(kept, path, sizeof path);
    return CKR_OK;
}

CK_RV store_keep_copy(struct store *store, char kept[PATH_MAX])
{
    OWNED(store) snapshot = NULL;
    TRY(snapshot_take_unchecked(store, &snapshot));
    TRY(name_kept_file(store, kept));
    return store_write_snapshot(snapshot, kept);
}

/* Running programs remember ids that the backup has never given out. None may be used again. */
static CK_RV raise_last_id(struct store *store, struct store *snapshot, const char *table)
{
    AUTO(query) read = query_of(store, "SELECT seq FROM sqlite_sequence WHERE name = ?");
    query_bind_text(&read, table);
    bool found = false;
    const CK_RV rv = query_next(&read, &found);
    /* A damaged store is the usual reason to restore, and no reason to refuse. */
    TRY(rv == CKR_STORE_DAMAGED ? CKR_OK : rv);
    if (!found)
        return CKR_OK;
    const int64_t last = query_integer(&read, 0, INT64_MAX / 2);

    AUTO(query) update =
        query_of(snapshot, "UPDATE sqlite_sequence SET seq = max(seq, ?) WHERE name = ?");
    query_bind_integer(&update, last);
    query_bind_text(&update, table);
    TRY(query_run(&update));
    if (query_changed(&update))
        return CKR_OK;
    AUTO(query) insert =
        query_of(snapshot, "INSERT INTO sqlite_sequence (seq, name) VALUES (?, ?)");
    query_bind_integer(&insert, last);
    query_bind_text(&insert, table);
    return query_run(&insert);
}

static CK_RV adapt_snapshot(struct store *store, struct store *snapshot)
{
    bool empty = false;
    TRY(transaction_start(snapshot, INTENT_CREATE, &empty));
    TRY(raise_last_id(store, snapshot, "token"));
    TRY(raise_last_id(store, snapshot, "object"));
    TRY(raise_last_id(store, snapshot, "loose_index"));
    TRY(snapshot_forget_unowned_indices(snapshot));
    return query_once(snapshot, "COMMIT");
}

static CK_RV overwrite(struct store *store, struct store *snapshot)
{
    sqlite3_backup *copy = sqlite3_backup_init(store->database, "main", snapshot->database, "main");
    if (!copy)
        return sqlite_result(store, sqlite3_extended_errcode(store->database));
    const CK_RV rv = sqlite_result(store, overwriting_vfs_copy(copy));
    const int code = sqlite3_backup_finish(copy);
    return rv != CKR_OK ? rv : sqlite_result(store, code);
}

static CK_RV restore(struct store *store, struct store *snapshot, char kept[PATH_MAX])
{
    bool empty = false;
    CK_RV rv = transaction_start(store, INTENT_CREATE, &empty);
    if (rv == CKR_STORE_DAMAGED) {
        TRY(move_aside(store, kept));
        rv = transaction_start(store, INTENT_CREATE, &empty);
    }
    TRY(rv);

    /* The lock outlasts the transaction, so no key can be added after the old file is saved. */
    TRY(query_once(store, "PRAGMA locking_mode = EXCLUSIVE"));
    TRY(adapt_snapshot(store, snapshot));
    TRY(query_once(store, "ROLLBACK"));
    TRY(copy_aside(store, kept));
    /* This lets go only when the next transaction ends, which so commits as all others do. */
    TRY(query_once(store, "PRAGMA locking_mode = NORMAL"));
    return commit_result(store, overwrite(store, snapshot));
}

CK_RV store_restore(struct store *store, struct store *snapshot, char kept[PATH_MAX])
{
    LOCK(&store_mutex);
    kept[0] = '\0';
    const CK_RV rv = restore(store, snapshot, kept);
    transaction_end(snapshot);
    database_close(store);
    return rv;
}
