/* What the files of the prompt share. Each way of asking has the results of prompt_pin(). */
#pragma once

#include <sys/types.h>

#include "token/prompt.h"

#define TERMINAL_PATH "/dev/tty"

enum {
    MAX_ANSWER_SIZE = 1024
};

MUST_USE CK_RV ask_askpass(const char *path, const char *question, struct bytes *pin);
MUST_USE CK_RV ask_pinentry(const char *path, const char *question, struct bytes *pin);
MUST_USE CK_RV ask_terminal(const char *question, struct bytes *pin);

/* Whether this process has a terminal, and is in its foreground. */
bool terminal_is_ours(void);

/* A program that asks for us. Starts as {0}. Clearing it hangs up and waits for it to end. */
struct prompt_process {
    pid_t pid;
    int input; /* our ends of its standard streams; never 0, which means none */
    int output;
};

/* `argument` may be NULL. */
MUST_USE CK_RV prompt_process_start(struct prompt_process *process, const char *path,
                                    const char *argument);
bool prompt_process_send(const struct prompt_process *process, const char *text);

/* Replaces `line` with the next one, less its ending. CKR_FUNCTION_CANCELED if there is none. */
MUST_USE CK_RV prompt_process_read_line(const struct prompt_process *process, struct bytes *line);

/* Clears it. False only if it is known to have failed. */
bool prompt_process_finish(struct prompt_process *process);
void prompt_process_clear(struct prompt_process *process);
