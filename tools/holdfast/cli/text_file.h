/* Small files of lines that the tool keeps for itself, and that a person may edit. */
#pragma once

#include <limits.h>

#include "base/bytes.h"

/* Fails if the path does not fit. */
MUST_USE CK_RV path_format(char path[PATH_MAX], const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Puts the working folder before a relative path. It follows no link, since a link may change. */
MUST_USE CK_RV path_make_absolute(const char *path, char absolute[PATH_MAX]);

/* Makes the missing folders on the way to `path`, for their owner alone. */
MUST_USE CK_RV path_make_folders(const char *path);

/* Replaces `out` with the file's text, as UTF-8 that ends with a NUL. */
MUST_USE CK_RV file_read_text(const char *path, struct bytes *out);

/* Cuts the next line out of such text, trimmed. It passes over empty lines and # comments. */
const char *line_next(char **rest);

MUST_USE CK_RV line_append(struct bytes *text, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Makes or replaces a file in one step, and any folders that it needs. */
MUST_USE CK_RV file_replace(const char *path, struct view content);
