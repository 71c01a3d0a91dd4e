/* Inside token/ only: the tickets that a login holds for keys with a PIN window. */
#pragma once

#include "token/token.h"

/* Plain data, which pin_window_entry_clear() wipes. */
struct pin_window_entry {
    struct tpm_name key;
    int64_t ends; /* in milliseconds of CLOCK_BOOTTIME */
    struct pin_window window;
};

void pin_window_entry_clear(struct pin_window_entry *entry);

/* An entry for a window that starts now, and has no ticket yet. */
MUST_USE CK_RV pin_windows_prepare(struct token *token, const struct object *key,
                                   struct pin_window_entry *out);

/* Does nothing if the user has logged out meanwhile. If it fails, the next use asks again. */
void pin_windows_keep(struct token *token, const struct pin_window_entry *entry);
