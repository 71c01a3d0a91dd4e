#include "store/overwriting_vfs.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/log.h"

#define JOURNAL_SUFFIX "-journal"

/* What SQLite's file format defines. */
enum {
    JOURNAL_MAGIC_SIZE = 8,
    MAX_PAGE_SIZE = 1 << 16,
    INDEX_LEAF =
        0x0a, /* a page's first byte; in other pages it is lower, in any file below 80 GB */
    TABLE_LEAF = 0x0d,
    AT_CELL_COUNT = 3,
    AT_CONTENT_START = 5,
    LEAF_HEADER_SIZE = 8,
    CELL_POINTER_SIZE = 2,
};

static sqlite3_vfs *plain_vfs;
static const sqlite3_io_methods *plain_methods;
static bool is_copying;

static bool write_zeros(int descriptor, off_t start, off_t end)
{
    static uint8_t zeros[MAX_PAGE_SIZE];
    while (start < end) {
        const size_t size = end - start < MAX_PAGE_SIZE ? (size_t)(end - start) : sizeof zeros;
        const ssize_t put = TEMP_FAILURE_RETRY(pwrite(descriptor, zeros, size, start));
        if (put <= 0)
            return false;
        start += put;
    }
    return true;
}

/*
 * A journal that had its magic number but only some of its pages would undo half of a write. So the
 * number goes first, and is off the disk before any page is touched. That commits the transaction.
 * Returns whether it came so far.
 */
static bool overwrite_journal(const char *path)
{
    const int descriptor = open(path, O_WRONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY);
    if (descriptor < 0)
        return false;
    struct stat file;
    /* A file that has a second name is somebody's copy. */
    const bool committed = fstat(descriptor, &file) == 0 && S_ISREG(file.st_mode) &&
                           file.st_nlink == 1 && write_zeros(descriptor, 0, JOURNAL_MAGIC_SIZE) &&
                           fdatasync(descriptor) == 0;
    /* Without the wait, deleting the file would drop the zeros before they reach the disk. */
    if (!committed || !write_zeros(descriptor, JOURNAL_MAGIC_SIZE, file.st_size) ||
        fdatasync(descriptor) != 0)
        log_line(LOG_LEVEL_ERROR, "cannot overwrite %s, so old rows may stay on the disk", path);
    close(descriptor);
    return committed;
}

static bool is_journal(const char *path)
{
    const char *suffix = strrchr(path, '-');
    return suffix && strcmp(suffix, JOURNAL_SUFFIX) == 0;
}

static int delete_file(UNUSED sqlite3_vfs *vfs, const char *path, int sync_folder)
{
    if (!is_journal(path) || !overwrite_journal(path))
        return plain_vfs->xDelete(plain_vfs, path, sync_folder);
    /* The change stands even if the file stays or comes back, since SQLite now ignores it. */
    (void)plain_vfs->xDelete(plain_vfs, path, false);
    return SQLITE_OK;
}

/*
 * When SQLite moves rows between pages, it can leave copies in the unused space between a page's
 * cell pointers and its cells. Deleting such a row later would not reach the copy.
 */
static int write_page(sqlite3_file *file, const void *data, int size, sqlite3_int64 offset)
{
    static uint8_t copy[MAX_PAGE_SIZE];
    const uint8_t *page = data;
    if (is_copying || size < LEAF_HEADER_SIZE || size > MAX_PAGE_SIZE ||
        (page[0] != TABLE_LEAF && page[0] != INDEX_LEAF))
        return plain_methods->xWrite(file, page, size, offset);
    const uint64_t cells = read_big_endian(view_of(page + AT_CELL_COUNT, 2));
    const uint64_t start = LEAF_HEADER_SIZE + cells * CELL_POINTER_SIZE;
    const uint64_t end = read_big_endian(view_of(page + AT_CONTENT_START, 2));
    memcpy(copy, page, (size_t)size);
    if (start < end && end <= (uint64_t)size)
        memset(copy + start, 0, (size_t)(end - start));
    return plain_methods->xWrite(file, copy, size, offset);
}

int overwriting_vfs_copy(sqlite3_backup *copy)
{
    is_copying = true;
    const int code = sqlite3_backup_step(copy, -1);
    is_copying = false;
    return code;
}

static int open_file(UNUSED sqlite3_vfs *vfs, const char *path, sqlite3_file *file, int flags,
                     int *flags_used)
{
    static sqlite3_io_methods methods;
    const int code = plain_vfs->xOpen(plain_vfs, path, file, flags, flags_used);
    if (code != SQLITE_OK || !(flags & SQLITE_OPEN_MAIN_DB))
        return code;
    plain_methods = file->pMethods;
    methods = *plain_methods;
    methods.xWrite = write_page;
    file->pMethods = &methods;
    return SQLITE_OK;
}

int overwriting_vfs_open(const char *path, int flags, sqlite3 **out)
{
    static sqlite3_vfs vfs;
    if (!plain_vfs) {
        /* This fails only if SQLite cannot start. */
        plain_vfs = sqlite3_vfs_find("unix");
        if (!plain_vfs)
            return SQLITE_NOMEM;
        vfs = *plain_vfs;
        vfs.zName = "holdfast";
        vfs.xOpen = open_file;
        vfs.xDelete = delete_file;
    }
    /* Only opening needs the name. A host that shares SQLite must not keep a pointer into us. */
    int code = sqlite3_vfs_register(&vfs, false);
    if (code == SQLITE_OK)
        code = sqlite3_open_v2(path, out, flags, vfs.zName);
    sqlite3_vfs_unregister(&vfs);
    return code;
}
