/* A file of a key or certificates that the user names, with --passphrase-file or the terminal. */
#pragma once

#include "cli/verb.h"
#include "import/file_contents.h"

/* Starts as {0}, or with `before_asking` set. */
struct input_file {
    /* May refuse, so that nobody types a passphrase for a command that is bound to fail. */
    CK_RV (*before_asking)(const struct invocation *invocation);

    const struct invocation *invocation;
    const char *name; /* for messages */
    struct file_contents contents;
    struct bytes passphrase; /* with a NUL after it, once it has been asked for */
};

void input_file_clear(struct input_file *input);

/* Fills `contents`. The cause of a failure names the file; an unfit one is CKR_BAD_INPUT. */
MUST_USE CK_RV input_file_read(const struct invocation *invocation, const char *path,
                               struct input_file *input);

/* Asks for the file's passphrase the first time, and gives the same one after that. */
struct passphrase_source input_file_passphrase(struct input_file *input);
