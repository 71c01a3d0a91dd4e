/* Data goes to standard output and messages to standard error, both without control codes. */
#pragma once

#include "base/bytes.h"

/* Each writes one line, with control characters escaped, and ends any sign of progress. */
void say(const char *format, ...) __attribute__((format(printf, 1, 2)));        /* a message */
void print_line(const char *format, ...) __attribute__((format(printf, 1, 2))); /* data */
void say_nothing(void);                                                         /* an empty line */

/* The noted cause of a failure, or a general one. It lasts until the next failure or call. */
const char *explain(CK_RV rv);

/* Bytes from a file or the store as an escaped string, which lasts to the end of the statement. */
#define SHOWN(view) (show(view).text)

struct shown {
    char text[1024];
};

struct shown show(struct view text);

/*
 * Shows that slow work is going on, to the end of the scope or the next line or question. On a
 * terminal it moves, and leaves no trace; elsewhere it is one line.
 */
#define PROGRESS(...) CLEANUP(progress_leave) UNUSED int progress = progress_begin(__VA_ARGS__)
int progress_begin(const char *format, ...) __attribute__((format(printf, 1, 2)));
void progress_leave(const int *scope);
void progress_end(void);
