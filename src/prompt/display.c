#include "prompt/display.h"

#include <stdlib.h>
#include <sys/auxv.h>
#include <unistd.h>

/* The first two name a display. X11 needs the third to be let in, and Wayland the fourth. */
static const char *const NAMES[DISPLAY_VARIABLES] = {
    "DISPLAY=", "WAYLAND_DISPLAY=", "XAUTHORITY=", "XDG_RUNTIME_DIR="};

/* DISPLAY_VARIABLES for an entry that sets any other variable. */
static size_t variable_of(struct view entry)
{
    size_t i = 0;
    while (i < DISPLAY_VARIABLES && !view_starts_with(entry, NAMES[i]))
        i++;
    return i;
}

static void take_entry(struct view entry, struct display *out)
{
    const size_t i = variable_of(entry);
    if (i < DISPLAY_VARIABLES && !out->entries[i][0] && entry.size > strlen(NAMES[i]) &&
        entry.size < MAX_DISPLAY_ENTRY_SIZE)
        view_copy(out->entries[i], entry);
}

void display_parse(struct view environment, struct display *out)
{
    *out = (struct display){0};
    while (environment.size > 0) {
        const size_t size = strnlen((const char *)environment.data, environment.size);
        take_entry(view_of(environment.data, size), out);
        environment = view_after(environment, size + (size < environment.size));
    }
}

/* A setuid program believes no variable. */
void display_of_this_process(struct display *out)
{
    *out = (struct display){0};
    for (char **entry = getauxval(AT_SECURE) ? NULL : environ; entry && *entry; entry++)
        take_entry(view_of_string(*entry), out);
}

bool display_exists(const struct display *display)
{
    return display->entries[0][0] || display->entries[1][0];
}

char **display_environment(const struct display *display, const char *extra)
{
    size_t length = 0;
    while (environ && environ[length])
        length++;
    char **entries = calloc(length + DISPLAY_VARIABLES + 2, sizeof *entries);
    size_t used = 0;
    if (entries && extra)
        entries[used++] = (char *)extra;
    for (size_t i = 0; entries && i < length; i++)
        if (variable_of(view_of_string(environ[i])) == DISPLAY_VARIABLES)
            entries[used++] = environ[i];
    for (size_t i = 0; entries && i < DISPLAY_VARIABLES; i++)
        if (display->entries[i][0])
            entries[used++] = (char *)display->entries[i];
    return entries;
}
