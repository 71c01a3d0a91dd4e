/* Files that the user names. The path "-" is standard input or output. */
#pragma once

#include "base/bytes.h"

enum {
    MAX_INPUT_SIZE = 1 << 20
};

/* Replaces `out`, which should be locked for a key. More than `limit` bytes are CKR_BAD_INPUT. */
MUST_USE CK_RV file_read(const char *path, size_t limit, struct bytes *out);

/* A file that is read in parts. Starts as {0}. */
struct input {
    const char *path; /* borrowed */
    int descriptor;
};

MUST_USE CK_RV input_open(const char *path, struct input *out);
void input_clear(struct input *input);

/* Replaces `out` with the next `size` bytes, or with fewer at the end of the file. */
MUST_USE CK_RV input_read(const struct input *input, size_t size, struct bytes *out);

/* Fails if file_write() would find a file in its way, or no folder to write in. */
MUST_USE CK_RV file_check_new(const char *path);

/* Makes a file that only its owner can read. It never replaces one, nor leaves half of one. */
MUST_USE CK_RV file_write(const char *path, struct view content);

/* Both refuse if standard output is a terminal. The second then writes to it. */
MUST_USE CK_RV output_check_binary(void);
MUST_USE CK_RV print_binary(struct view content);

/* Writes `der` to standard output as a PEM block of this type. */
MUST_USE CK_RV print_pem(const char *type, struct view der);

/* The path as a message should name it. */
const char *file_name(const char *path);

/* Notes errno as the reason why `path` could not be read or written (`action`). Never CKR_OK. */
MUST_USE CK_RV file_failure(const char *action, const char *path);

/* Replaces `out` with a text file's content in UTF-8, whatever byte-order mark or UTF-16 it has. */
MUST_USE CK_RV text_from_file(struct view content, struct bytes *out);

/* Whether the last character is a line feed, in any encoding that text_from_file() takes. */
bool ends_line(struct view content);
