#include "login/pin_windows.h"

#include "base/deadline.h"
#include "login/internal.h"
#include "object/key.h"

enum {
    /* The TPM also ends a proof with its window, so none is made at the very end of one. */
    MARGIN_PER_SECOND = 250,
    MAX_MARGIN = 3000,
};

void pin_window_entry_clear(struct pin_window_entry *entry)
{
    wipe(entry, sizeof *entry);
}

CK_RV pin_windows_prepare(const struct object *key, const struct tpm_auth *key_auth,
                          struct pin_window_entry *out)
{
    TRY(tpm_window_reference(key_auth, &out->window.reference));
    out->window.seconds = key_pin_window(key);
    const int64_t seconds = out->window.seconds;
    const int64_t margin = seconds * MARGIN_PER_SECOND;
    out->ends = boot_time_ms() + seconds * 1000 - (margin < MAX_MARGIN ? margin : MAX_MARGIN);
    return tpm_public_name(&key->record.blob.public_area, &out->key);
}

/*
 * Takes the entry for the same key and length out of the list, into `found`. Those that have ended
 * go too. Hold the login's mutex.
 */
static bool take_out(struct login *login, const struct pin_window_entry *like,
                     struct pin_window_entry *found)
{
    const int64_t now = boot_time_ms();
    bool has_found = false;
    size_t kept = 0;
    for (size_t at = 0; at < login->windows.size; at += sizeof *like) {
        AUTO(pin_window_entry) entry = {0};
        memcpy(&entry, login->windows.data + at, sizeof entry);
        if (entry.ends <= now)
            continue;
        if (view_equal(VIEW(entry.key), VIEW(like->key)) &&
            entry.window.seconds == like->window.seconds) {
            *found = entry;
            has_found = true;
            continue;
        }
        memcpy(login->windows.data + kept, &entry, sizeof entry);
        kept += sizeof entry;
    }
    return bytes_resize(&login->windows, kept) == CKR_OK && has_found;
}

/* Hold the login's mutex. */
static bool put_in(struct login *login, const struct pin_window_entry *entry)
{
    return bytes_append(&login->windows, view_of(entry, sizeof *entry)) == CKR_OK;
}

void pin_windows_keep(struct login *login, const struct pin_window_entry *entry)
{
    AUTO(pin_window_entry) older = {0};
    LOCK(&login->mutex);
    (void)take_out(login, entry, &older);
    if (login->state == LOGIN_USER && entry->window.ticket.size > 0)
        (void)put_in(login, entry);
}

static bool find_open(struct login *login, const struct object *key, bool keep,
                      struct pin_window_entry *found)
{
    struct pin_window_entry like = {.window.seconds = key_pin_window(key)};
    if (like.window.seconds == 0 ||
        tpm_public_name(&key->record.blob.public_area, &like.key) != CKR_OK)
        return false;
    LOCK(&login->mutex);
    return take_out(login, &like, found) && keep && put_in(login, found);
}

void pin_windows_forget(struct login *login, const struct object *key)
{
    AUTO(pin_window_entry) entry = {0};
    (void)find_open(login, key, false, &entry);
}

uint32_t login_window_left(struct login *login, const struct object *key)
{
    AUTO(pin_window_entry) entry = {0};
    const int64_t now = boot_time_ms();
    return find_open(login, key, true, &entry) ? (uint32_t)((entry.ends - now + 999) / 1000) : 0;
}

CK_RV login_prove_by_window(struct login *login, const struct object *key, struct pin_proof **out)
{
    AUTO(pin_window_entry) entry = {0};
    struct token_authorization authorization;
    TRY(login_refresh(login, &authorization));
    if (!find_open(login, key, true, &entry))
        return CKR_NO_PIN_WINDOW;
    return tpm_guard_prove_by_ticket(login->token.tpm, &authorization.guard, &entry.window, out);
}
