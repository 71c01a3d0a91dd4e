/* Writes a snapshot so that a crash never leaves part of one under its name. */
#include "store/backup/snapshot_file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <time.h>
#include <unistd.h>

#include "store/backup/backup.h"
#include "store/database.h"
#include "store/errors.h"
#include "store/folder.h"

/* No file of the user's is named so, which makes it safe to delete one. */
#define DRAFT_SUFFIX ".part-of-holdfast-"

enum {
    SECONDS_TO_LOCK = 60
};

/* Its writer holds a lock on it, which ends when the writer does. */
struct draft {
    int descriptor;
    char path[PATH_MAX];
};

static void draft_clear(struct draft *draft)
{
    if (draft->descriptor < 0)
        return;
    close(draft->descriptor);
    unlink(draft->path);
}

static CK_RV write_chunk(int descriptor, const char *name, struct view chunk)
{
    while (chunk.size > 0) {
        const ssize_t written = TEMP_FAILURE_RETRY(write(descriptor, chunk.data, chunk.size));
        if (written < 0)
            return system_failure(errno, "write", name);
        chunk = view_after(chunk, (size_t)written);
    }
    return CKR_OK;
}

static CK_RV copy_out(struct store *store, int descriptor, const char *name)
{
    AUTO(bytes) chunk = {0};
    int64_t size = 0;
    TRY(database_file_size(store, &size));
    for (int64_t at = 0; at < size; at += SNAPSHOT_CHUNK_SIZE) {
        TRY(bytes_resize(&chunk, size - at < SNAPSHOT_CHUNK_SIZE ? (size_t)(size - at)
                                                                 : SNAPSHOT_CHUNK_SIZE));
        TRY(database_read(store, at, chunk.data, (int)chunk.size));
        TRY(write_chunk(descriptor, name, VIEW(chunk)));
    }
    return CKR_OK;
}

/* An errno, or 0. NFS has only the second way not to replace a file, and FAT only the first. */
static int publish(const struct draft *draft, const char *path)
{
    if (renameat2(AT_FDCWD, draft->path, AT_FDCWD, path, RENAME_NOREPLACE) == 0)
        return 0;
    if (errno != EINVAL && errno != ENOSYS)
        return errno;
    return link(draft->path, path) == 0 ? 0 : errno;
}

static void delete_if_abandoned(int folder, const char *name)
{
    const int descriptor = openat(folder, name, O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    if (descriptor < 0)
        return;
    /* A draft that is empty and new may be one that its writer is about to lock. */
    struct stat status;
    if (flock(descriptor, LOCK_EX | LOCK_NB) == 0 && fstat(descriptor, &status) == 0 &&
        (status.st_size > 0 || time(NULL) - status.st_mtime > SECONDS_TO_LOCK))
        unlinkat(folder, name, 0);
    close(descriptor);
}

static void delete_abandoned_drafts(const char *path)
{
    DIR *folder = opendir(path);
    if (!folder)
        return;
    for (const struct dirent *entry; (entry = readdir(folder));)
        if (fnmatch("*" DRAFT_SUFFIX "??????", entry->d_name, 0) == 0)
            delete_if_abandoned(dirfd(folder), entry->d_name);
    closedir(folder);
}

static CK_RV draft_begin(const char *path, struct draft *draft)
{
    if (snprintf(draft->path, sizeof draft->path, "%s" DRAFT_SUFFIX "XXXXXX", path) >= PATH_MAX)
        return system_failure(ENAMETOOLONG, "create", path);
    draft->descriptor = mkostemp(draft->path, O_CLOEXEC);
    if (draft->descriptor < 0)
        return system_failure(errno, "create", path);
    /* If the file system has no locks, no draft on it is taken for abandoned. */
    flock(draft->descriptor, LOCK_EX);
    return CKR_OK;
}

CK_RV snapshot_file_write(struct store *store, const char *path)
{
    AUTO(draft) draft = {.descriptor = -1};
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    const char *folder = dirname(copy);
    delete_abandoned_drafts(folder);
    TRY(draft_begin(path, &draft));
    TRY(copy_out(store, draft.descriptor, path));
    const int number = fsync(draft.descriptor) == 0 ? publish(&draft, path) : errno;
    if (number == EEXIST)
        return FAIL(CKR_FUNCTION_FAILED, "%s exists already; choose another name", path);
    if (number != 0)
        return system_failure(number, "write", path);
    return folder_sync(folder);
}

CK_RV store_write_snapshot(struct store *snapshot, const char *path)
{
    LOCK(&store_mutex);
    return snapshot_file_write(snapshot, path);
}

CK_RV store_send_snapshot(struct store *snapshot, int descriptor, const char *name)
{
    LOCK(&store_mutex);
    return copy_out(snapshot, descriptor, name);
}
