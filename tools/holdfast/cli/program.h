/* Running another program. What it reads and writes stays in memory, away from disks and `ps`. */
#pragma once

#include "base/bytes.h"

/* A file that has no name. Starts as {-1}. */
struct memory_file {
    int descriptor;
};

void memory_file_clear(struct memory_file *file);
MUST_USE CK_RV memory_file_make(struct view content, struct memory_file *file);
MUST_USE CK_RV memory_file_read(struct memory_file file, struct bytes *out);

/* It gets no terminal, so OpenSSH's programs take a secret from standard input. */
struct program {
    const char *const *words;       /* ending with NULL; the first is looked for on the path */
    const char *package;            /* what to install if it is not there */
    const char *variable;           /* the only one that it inherits, or NULL */
    struct view input;              /* its standard input */
    const struct memory_file *file; /* its descriptor 3, or NULL */
};

/* Starts as {0}. */
struct outcome {
    bool succeeded;
    char messages[1024]; /* the start of its standard output and error, less the last line end */
};

/* Waits for it to end. That it fails is no failure of this call. */
MUST_USE CK_RV program_run(const struct program *program, struct outcome *out);
