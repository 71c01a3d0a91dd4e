/*
 * The display that `holdfast agent load` last had, in a file beside the database. An ssh-agent that
 * was started before the desktop has no display of its own, and asks for the PIN on this one.
 */
#pragma once

#include "prompt/display.h"
#include "store/store.h"

/* Saves this process's display. With none, it leaves what is there. */
MUST_USE CK_RV saved_display_write(const struct store *store);

/* False if there is none, or if another user could have written it. */
bool saved_display_read(const struct store *store, struct display *out);
