/* A graphical display, as the environment variables by which a program finds it. */
#pragma once

#include "base/bytes.h"

enum {
    DISPLAY_VARIABLES = 4,
    MAX_DISPLAY_ENTRY_SIZE = 512,
};

/* Plain data. Each entry is NAME=VALUE, or empty. */
struct display {
    char entries[DISPLAY_VARIABLES][MAX_DISPLAY_ENTRY_SIZE];
};

/* Takes only the display's variables from entries that each end in NUL, as in /proc/PID/environ. */
void display_parse(struct view environment, struct display *out);
void display_of_this_process(struct display *out);

/* Whether DISPLAY or WAYLAND_DISPLAY is set. */
bool display_exists(const struct display *display);

/*
 * This process's environment with `display` in place of its own, or NULL if memory is short.
 * `extra` is one more entry, or NULL. The caller frees the array, whose entries are borrowed.
 */
char **display_environment(const struct display *display, const char *extra);
