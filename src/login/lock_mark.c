#include "login/lock_mark.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define SUFFIX ".lock-mark"

struct mark_path {
    char text[PATH_MAX + sizeof SUFFIX];
};

static struct mark_path path_of(const struct store *store)
{
    struct mark_path path;
    snprintf(path.text, sizeof path.text, "%s" SUFFIX, store_path(store));
    return path;
}

struct lock_mark lock_mark_read(const struct store *store)
{
    struct stat status;
    if (lstat(path_of(store).text, &status) != 0)
        return (struct lock_mark){0};
    return (struct lock_mark){status.st_ino, status.st_mtim, status.st_ctim};
}

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

bool lock_mark_equal(struct lock_mark a, struct lock_mark b)
{
    return a.inode == b.inode && same_time(a.modified, b.modified) &&
           same_time(a.changed, b.changed);
}

void lock_mark_create(const struct store *store)
{
    (void)mknod(path_of(store).text, S_IFREG | S_IRUSR | S_IWUSR, 0);
}

CK_RV lock_mark_change(const struct store *store)
{
    const struct mark_path path = path_of(store);
    const struct lock_mark before = lock_mark_read(store);
    /* The clock may be coarse or set back. Some file systems keep only even seconds. */
    const struct timespec times[] = {{.tv_nsec = UTIME_OMIT}, {before.modified.tv_sec + 2, 0}};
    if (utimensat(AT_FDCWD, path.text, times, AT_SYMLINK_NOFOLLOW) != 0) {
        /* The file is missing, or root made it in this user's folder. */
        (void)unlink(path.text);
        lock_mark_create(store);
    }
    const int error = errno;
    if (lock_mark_equal(before, lock_mark_read(store)))
        return FAIL(CKR_FUNCTION_FAILED, "cannot change %s: %s", path.text, strerror(error));
    return CKR_OK;
}
