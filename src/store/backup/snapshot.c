/* Making a snapshot, a chunk at a time. */
#include "store/backup/snapshot.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/backup/backup.h"
#include "store/backup/snapshot_file.h"
#include "store/errors.h"
#include "store/folder.h"
#include "store/query.h"
#include "store/transaction.h"

enum {
    MAX_SIZE = 1 << 30,
    MAX_SIZE_IN_MEMORY = 4 << 20,
};

/* Places in the header that SQLite's file format defines. */
enum {
    AT_PAGE_SIZE = 16,
    AT_JOURNAL_KIND = 18,
    AT_PAGES = 28,
    AT_APPLICATION_ID = 68,
    HEADER_SIZE = 100,
    WRITE_AHEAD_LOG = 2,
};

static bool has_at(struct view start, size_t offset, const char *mark)
{
    return start.size >= offset + strlen(mark) &&
           memcmp(start.data + offset, mark, strlen(mark)) == 0;
}

/* What a backup is often wrapped in on its way to another disk. */
static CK_RV refuse_other_file(struct view start)
{
    static const struct {
        size_t offset;
        const char *mark;
        const char *format;
    } wrappers[] = {
        {0, "\x1f\x8b", "gzip"},         {0, "\xfd\x37zXZ", "xz"},         {0, "BZh", "bzip2"},
        {0, "\x28\xb5\x2f\xfd", "zstd"}, {0, "PK\x03\x04", "zip"},         {257, "ustar", "tar"},
        {0, "age-encryption", "age"},    {0, "-----BEGIN PGP", "OpenPGP"},
    };
    for (size_t i = 0; i < LENGTH(wrappers); i++)
        if (has_at(start, wrappers[i].offset, wrappers[i].mark))
            return FAIL(CKR_STORE_DAMAGED,
                        "this is in the %s format; if a backup is inside, unpack it first",
                        wrappers[i].format);
    return FAIL(CKR_STORE_DAMAGED, "this is not a Holdfast backup, or its start is damaged");
}

/* Gives the size that the header declares. SQLite ignores whatever follows that. */
static CK_RV check_start(const struct store *snapshot, struct view start, int64_t *size)
{
    if (start.size == 0)
        return store_damaged(snapshot, "it is empty");
    if (!has_at(start, 0, "SQLite format 3"))
        return refuse_other_file(start);
    if (start.size < HEADER_SIZE)
        return store_damaged(snapshot, "it has been cut short");
    if (!has_at(start, AT_APPLICATION_ID, "HFST"))
        return FAIL(CKR_STORE_DAMAGED, "this is another program's database, not a Holdfast backup; "
                                       "`holdfast migrate` reads that of tpm2-pkcs11");
    if (start.data[AT_JOURNAL_KIND] == WRITE_AHEAD_LOG)
        return FAIL(CKR_STORE_DAMAGED, "another program has put the backup in WAL mode; run "
                                       "`PRAGMA journal_mode = DELETE` on it with sqlite3");
    const uint64_t page_size = read_big_endian(view_of(start.data + AT_PAGE_SIZE, 2));
    const uint64_t pages = read_big_endian(view_of(start.data + AT_PAGES, 4));
    *size = (int64_t)(pages * (page_size == 1 ? 1U << 16 : page_size));
    if (*size > MAX_SIZE)
        return FAIL(CKR_STORE_DAMAGED, "a backup has at most %d GiB, and this one has more",
                    MAX_SIZE >> 30);
    return *size < HEADER_SIZE ? store_damaged(snapshot, "its header gives no size") : CKR_OK;
}

static CK_RV open_in_memory(struct store *snapshot)
{
    TRY(database_open(snapshot, ":memory:"));
    return sqlite_result(snapshot, sqlite3_deserialize(snapshot->database, "main", NULL, 0, 0,
                                                       SQLITE_DESERIALIZE_FREEONCLOSE |
                                                           SQLITE_DESERIALIZE_RESIZEABLE));
}

/* Not in /tmp, where others could put a journal under the file's name. */
static bool open_on_disk(struct store *snapshot, const struct store *store, int64_t size)
{
    char path[PATH_MAX];
    if (folder_create(store) != CKR_OK ||
        snprintf(path, sizeof path, "%s/snapshot-XXXXXX", store->folder) >= PATH_MAX)
        return false;
    const int descriptor = mkostemp(path, O_CLOEXEC);
    if (descriptor < 0)
        return false;
    const bool opened = database_open(snapshot, path) == CKR_OK;
    unlink(path);
    const bool has_room = opened && posix_fallocate(descriptor, 0, size) == 0;
    close(descriptor);
    if (!has_room)
        database_close(snapshot);
    return has_room;
}

static CK_RV append(struct store *snapshot, int64_t offset, struct view chunk)
{
    sqlite3_file *file = NULL;
    TRY(sqlite_result(snapshot, sqlite3_file_control(snapshot->database, NULL,
                                                     SQLITE_FCNTL_FILE_POINTER, &file)));
    return sqlite_result(snapshot,
                         file->pMethods->xWrite(file, chunk.data, (int)chunk.size, offset));
}

/* Hold `store_mutex`. */
static CK_RV fill(struct store *snapshot, const struct store *store, snapshot_source source,
                  void *context)
{
    AUTO(bytes) chunk = {0};
    int64_t size = 0;
    TRY(source(context, SNAPSHOT_CHUNK_SIZE, &chunk));
    TRY(check_start(snapshot, VIEW(chunk), &size));
    /* A full or read-only disk must not prevent a backup. */
    if (size <= MAX_SIZE_IN_MEMORY || !open_on_disk(snapshot, store, size)) {
        failure_forget();
        TRY(open_in_memory(snapshot));
    }
    for (int64_t at = 0; chunk.size > 0; at += (int64_t)chunk.size) {
        if (at > 0)
            TRY(source(context, SNAPSHOT_CHUNK_SIZE, &chunk));
        if (size - at <= (int64_t)chunk.size)
            return append(snapshot, at, view_of(chunk.data, (size_t)(size - at)));
        if (chunk.size < SNAPSHOT_CHUNK_SIZE)
            break;
        TRY(append(snapshot, at, VIEW(chunk)));
    }
    return store_damaged(snapshot, "it has been cut short");
}

static CK_RV snapshot_new(struct store **out)
{
    TRY(database_new(out));
    snprintf((*out)->path, sizeof(*out)->path, "the backup");
    return CKR_OK;
}

/* A file with no name can have no journal beside it. */
static CK_RV allow_writes(struct store *snapshot)
{
    return query_once(snapshot, "PRAGMA journal_mode = MEMORY");
}

CK_RV snapshot_forget_unowned_indices(struct store *snapshot)
{
    /* With no WHERE, SQLite would write to the file even if the table is empty. */
    return query_once(snapshot, "DELETE FROM loose_index WHERE nv_index <> 0");
}

static CK_RV fill_from_file(struct store *snapshot, const struct store *store,
                            snapshot_source source, void *context)
{
    LOCK(&store_mutex);
    TRY(fill(snapshot, store, source, context));
    return allow_writes(snapshot);
}

CK_RV store_read_snapshot(const struct store *store, snapshot_source source, void *context,
                          struct store **out)
{
    OWNED(store) snapshot = NULL;
    TRY(snapshot_new(&snapshot));
    TRY(fill_from_file(snapshot, store, source, context));
    TRY(store_check_integrity(snapshot));
    *out = TAKE(snapshot);
    return CKR_OK;
}

struct place {
    struct store *store;
    int64_t at;
    int64_t end;
};

static CK_RV read_store(void *context, size_t size, struct bytes *out)
{
    struct place *place = context;
    const int64_t left = place->end - place->at;
    TRY(bytes_resize(out, left < (int64_t)size ? (size_t)left : size));
    if (out->size > 0)
        TRY(database_read(place->store, place->at, out->data, (int)out->size));
    place->at += (int64_t)out->size;
    return CKR_OK;
}

static CK_RV fill_from_store(struct store *snapshot, struct store *store)
{
    AUTO(transaction) transaction = {0};
    struct place place = {.store = store};
    TRY(transaction_begin(store, INTENT_READ, &transaction));
    if (!transaction.empty)
        TRY(database_file_size(store, &place.end));
    TRY(fill(snapshot, store, read_store, &place));
    TRY(allow_writes(snapshot));
    const CK_RV rv = snapshot_forget_unowned_indices(snapshot);
    /* The rest of a damaged store is still worth a copy. */
    return rv == CKR_STORE_DAMAGED ? CKR_OK : rv;
}

CK_RV snapshot_take_unchecked(struct store *store, struct store **out)
{
    OWNED(store) snapshot = NULL;
    TRY(snapshot_new(&snapshot));
    TRY(fill_from_store(snapshot, store));
    *out = TAKE(snapshot);
    return CKR_OK;
}

CK_RV store_take_snapshot(struct store *store, struct store **out)
{
    OWNED(store) snapshot = NULL;
    TRY(snapshot_take_unchecked(store, &snapshot));
    TRY(store_check_integrity(snapshot));
    *out = TAKE(snapshot);
    return CKR_OK;
}
