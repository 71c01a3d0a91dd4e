/* Choosing how to ask for a PIN. */
#pragma once

#include <limits.h>

#include "prompt/display.h"

#define TERMINAL_PATH "/dev/tty"

enum prompter_kind {
    PROMPTER_NONE,
    PROMPTER_ASKPASS,
    PROMPTER_PINENTRY,
    PROMPTER_TERMINAL,
};

/* The two texts are constants that give a cause and its remedy. */
struct prompter {
    enum prompter_kind kind;
    char path[PATH_MAX];
    const char *why_none; /* set for PROMPTER_NONE */
    const char *doubt;    /* why it may be unable to ask, or NULL */
};

enum {
    MAX_PROMPTERS = 3
};

/*
 * What to try, in order. Gives how many; with none, the first says why. A `display` of NULL is this
 * process's own.
 */
size_t prompters_list(const struct display *display, bool has_terminal,
                      struct prompter out[MAX_PROMPTERS]);

/* The same for a program that asks on behalf of a caller with this display. */
size_t prompters_list_for_caller(const struct display *display, bool has_terminal,
                                 struct prompter out[MAX_PROMPTERS]);

/* The program that is to ask whatever display or terminal there is, or NULL. */
const char *prompter_forced(void);

/* The first choice of this process. */
void prompter_find(struct prompter *out);

/* Whether this process has a terminal, and is in its foreground. */
bool terminal_is_ours(void);

/* A descriptor of that terminal, or -1. */
int terminal_open(void);
