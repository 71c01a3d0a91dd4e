#include "login/saved_display.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define SUFFIX ".display"

static int open_saved(const struct store *store, int flags)
{
    char path[PATH_MAX + sizeof SUFFIX];
    snprintf(path, sizeof path, "%s" SUFFIX, store_path(store));
    return open(path, flags | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, S_IRUSR | S_IWUSR);
}

/* The file is struct display as it lies in memory: entries, each padded with NULs. */
CK_RV saved_display_write(const struct store *store)
{
    struct display display;
    display_of_this_process(&display);
    if (!display_exists(&display))
        return CKR_OK;
    const int file = open_saved(store, O_WRONLY | O_CREAT);
    const bool written = file >= 0 && write(file, &display, sizeof display) == sizeof display;
    const int error = errno;
    if (file >= 0)
        close(file);
    return written ? CKR_OK
                   : FAIL(CKR_FUNCTION_FAILED, "cannot note the display in %s" SUFFIX ": %s",
                          store_path(store), strerror(error));
}

bool saved_display_read(const struct store *store, struct display *out)
{
    const int file = open_saved(store, O_RDONLY);
    if (file < 0)
        return false;
    struct stat status;
    uint8_t content[sizeof *out];
    const bool trusted = fstat(file, &status) == 0 && status.st_uid == geteuid() &&
                         !(status.st_mode & (S_IWGRP | S_IWOTH));
    const ssize_t size = trusted ? read(file, content, sizeof content) : 0;
    close(file);
    display_parse(view_of(content, size > 0 ? (size_t)size : 0), out);
    return display_exists(out);
}
