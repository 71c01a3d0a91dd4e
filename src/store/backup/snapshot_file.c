/* Writes a snapshot so that a crash never leaves part of one under its name. */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/backup/backup.h"
#include "store/errors.h"
#include "store/folder.h"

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

/* Each of these two gives an errno, or 0. */
static int fill(const struct draft *draft, struct view content)
{
    while (content.size > 0) {
        const ssize_t written = write(draft->descriptor, content.data, content.size);
        if (written < 0 && errno != EINTR)
            return errno;
        content = view_after(content, written < 0 ? 0 : (size_t)written);
    }
    return fsync(draft->descriptor) == 0 ? 0 : errno;
}

/* NFS has only the second way not to replace a file, and FAT only the first. */
static int publish(const struct draft *draft, const char *path)
{
    if (renameat2(AT_FDCWD, draft->path, AT_FDCWD, path, RENAME_NOREPLACE) == 0)
        return 0;
    if (errno != EINVAL && errno != ENOSYS)
        return errno;
    return link(draft->path, path) == 0 ? 0 : errno;
}

CK_RV store_write_snapshot(const char *path, struct view image)
{
    AUTO(draft) draft = {.descriptor = -1};
    if (snprintf(draft.path, sizeof draft.path, "%s.part-XXXXXX", path) >= PATH_MAX)
        return system_failure(ENAMETOOLONG, "create", path);
    draft.descriptor = mkostemp(draft.path, O_CLOEXEC);
    if (draft.descriptor < 0)
        return system_failure(errno, "create", path);

    int number = fill(&draft, image);
    if (number == 0)
        number = publish(&draft, path);
    if (number == EEXIST)
        return FAIL(CKR_FUNCTION_FAILED, "%s exists already; choose another name", path);
    if (number != 0)
        return system_failure(number, "write", path);

    char folder[PATH_MAX];
    memcpy(folder, draft.path, sizeof folder);
    return folder_sync(dirname(folder));
}
