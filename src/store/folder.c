#include "store/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <time.h>
#include <unistd.h>

#include "store/database.h"
#include "store/errors.h"

/* Long enough for a slow chip to make a token or two. */
enum {
    LOCK_PAUSE_NANOSECONDS = 10 * 1000 * 1000,
    LOCK_PAUSES = 30 * 1000,
};

CK_RV folder_sync(const char *folder)
{
    const int descriptor = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (descriptor < 0)
        return errno == EACCES ? CKR_OK : system_failure(errno, "open", folder);
    /* EINVAL comes from file systems that have no need of it. */
    const int number = fsync(descriptor) == 0 || errno == EINVAL ? 0 : errno;
    close(descriptor);
    return number == 0 ? CKR_OK : system_failure(number, "write to", folder);
}

/* Makes the folder that the first `length` bytes of `path` name, inside one that exists. */
static CK_RV create_level(const char *path, size_t length)
{
    char folder[PATH_MAX];
    memcpy(folder, path, length);
    folder[length] = '\0';
    struct stat status;
    if (stat(folder, &status) == 0)
        return CKR_OK;
    if (mkdir(folder, S_IRWXU) != 0)
        return errno == EEXIST ? CKR_OK : system_failure(errno, "create", folder);
    strrchr(folder, '/')[1] = '\0';
    return folder_sync(folder);
}

CK_RV folder_create(const struct store *store)
{
    const size_t length = strlen(store->folder);
    for (size_t end = 1; end <= length; end++)
        if (end == length || store->folder[end] == '/')
            TRY(create_level(store->folder, end));
    return CKR_OK;
}

/* SQLite would make the file readable by all. Its journal takes the file's mode. */
CK_RV folder_create_file(const struct store *store)
{
    TRY(folder_create(store));
    const int descriptor =
        open(store->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (descriptor < 0)
        return errno == EEXIST ? CKR_OK : system_failure(errno, "create", store->path);
    close(descriptor);
    return folder_sync(store->folder);
}

static bool writers_are_trusted(const struct stat *status)
{
    return (status->st_uid == geteuid() || status->st_uid == 0) &&
           !(status->st_mode & (S_IWGRP | S_IWOTH));
}

/* The folder counts too: whoever can put a journal there can rewrite the file. */
bool folder_is_trusted(const struct store *store)
{
    struct stat folder;
    return stat(store->folder, &folder) == 0 && writers_are_trusted(&folder) &&
           writers_are_trusted(&store->file);
}

static CK_RV wait_for_lock(const struct store *store, int descriptor)
{
    for (int pauses = 0; pauses < LOCK_PAUSES; pauses++) {
        if (flock(descriptor, LOCK_EX | LOCK_NB) == 0)
            return CKR_OK;
        if (errno != EWOULDBLOCK && errno != EINTR)
            return system_failure(errno, "lock", store->folder);
        nanosleep(&(struct timespec){.tv_nsec = LOCK_PAUSE_NANOSECONDS}, NULL);
    }
    return FAIL(CKR_FUNCTION_FAILED,
                "another program is still changing a token in %s; close it and try again",
                store->folder);
}

/* flock() belongs to the open folder and not to the process, so it keeps out threads as well. */
CK_RV store_lock_take(struct store *store, struct store_lock *lock)
{
    TRY(folder_create(store));
    const int descriptor = open(store->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (descriptor < 0)
        return system_failure(errno, "open", store->folder);
    const CK_RV rv = wait_for_lock(store, descriptor);
    if (rv == CKR_OK)
        *lock = (struct store_lock){.held = true, .descriptor = descriptor};
    else
        close(descriptor);
    return rv;
}

void store_lock_clear(struct store_lock *lock)
{
    if (lock->held) {
        /* Closing is not enough if another thread has forked in the meantime. */
        flock(lock->descriptor, LOCK_UN);
        close(lock->descriptor);
    }
    *lock = (struct store_lock){0};
}
