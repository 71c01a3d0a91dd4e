/* The tickets that a login holds for keys with a PIN window. */
#pragma once

#include "login/login.h"

/* Plain data, which pin_window_entry_clear() wipes. */
struct pin_window_entry {
    struct tpm_name key;
    int64_t ends; /* in milliseconds of CLOCK_BOOTTIME */
    struct pin_window window;
};

void pin_window_entry_clear(struct pin_window_entry *entry);

/* An entry for a window that starts now, and has no ticket yet. */
MUST_USE CK_RV pin_windows_prepare(const struct object *key, const struct tpm_auth *key_auth,
                                   struct pin_window_entry *out);

/* Does nothing if the user has been logged out or locked meanwhile. If it fails, the next use asks
 * again. */
void pin_windows_keep(struct login *login, const struct pin_window_entry *entry);

void pin_windows_forget(struct login *login, const struct object *key);

/* The seconds, rounded up, for which the key's window stays open. 0 if it is not open. */
uint32_t login_window_left(struct login *login, const struct object *key);

/* A proof for one use of the key, with no PIN, while its window is open. Else CKR_NO_PIN_WINDOW. */
MUST_USE CK_RV login_prove_by_window(struct login *login, const struct object *key,
                                     struct pin_proof **out);
