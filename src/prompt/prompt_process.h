/* A program that asks for us, and waiting for a person no longer than was meant. */
#pragma once

#include <sys/types.h>

#include "base/deadline.h"
#include "prompt/display.h"

enum {
    MAX_ANSWER_SIZE = 1024,
    GRACE_SECONDS = 2, /* for a program to end by itself */
};

/* Starts as {0}. */
struct prompt_process {
    /* The owner sets these three. */
    struct deadline deadline; /* for what it has to say */
    int cancel;               /* as in struct prompt */
    const char *variable;     /* NAME=VALUE to add to an environment with a display, or NULL */

    pid_t pid;
    bool leads_group;
    int input; /* our ends of its standard streams; never 0, which means none */
    int output;
};

/* Whether the descriptor `cancel`, which is 0 if there is none, can be read. */
bool is_cancelled(int cancel);

/* await_input(), which `cancel` ends as the deadline would. */
bool await_answer(int descriptor, int cancel, struct deadline deadline);

/* `argument` may be NULL. So may `display`, for this process's own. */
MUST_USE CK_RV prompt_process_start(struct prompt_process *process, const char *path,
                                    const char *argument, const struct display *display);
bool prompt_process_send(const struct prompt_process *process, const char *text);

/* Replaces `line` with the next one, less its ending. CKR_FUNCTION_CANCELED if none comes. */
MUST_USE CK_RV prompt_process_read_line(const struct prompt_process *process, struct bytes *line);

/* The same for a program that takes no input, gives one line, and must then end with success. */
MUST_USE CK_RV prompt_process_answer(struct prompt_process *process, struct bytes *line);

/* The same for a yes or no. As in OpenSSH, yes is success with no output or with "yes". */
MUST_USE CK_RV prompt_process_agrees(struct prompt_process *process);

/* Hangs up, and ends the program if it stays. */
void prompt_process_clear(struct prompt_process *process);
