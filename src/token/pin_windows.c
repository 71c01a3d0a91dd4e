#include "token/pin_windows.h"

#include <time.h>

#include "object/key.h"
#include "token/login.h"
#include "token/state.h"

enum {
    /* The TPM also ends a proof with its window, so none is made at the very end of one. */
    MARGIN_PER_SECOND = 250,
    MAX_MARGIN = 3000,
};

/* The TPM's clock can stand still while the machine sleeps. This one does not. */
static int64_t milliseconds_since_boot(void)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_BOOTTIME, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void pin_window_entry_clear(struct pin_window_entry *entry)
{
    wipe(entry, sizeof *entry);
}

CK_RV pin_windows_prepare(struct token *token, const struct object *key,
                          struct pin_window_entry *out)
{
    const struct token_access access = token_access(token);
    AUTO(tpm_auth) auth = {0};
    TRY(key_auth_value(&access, key, &auth));
    TRY(tpm_window_reference(&auth, &out->window.reference));
    out->window.seconds = key_pin_window(key);
    const int64_t seconds = out->window.seconds;
    const int64_t margin = seconds * MARGIN_PER_SECOND;
    out->ends =
        milliseconds_since_boot() + seconds * 1000 - (margin < MAX_MARGIN ? margin : MAX_MARGIN);
    return tpm_public_name(&key->record.blob.public_area, &out->key);
}

/*
 * Takes the entry for the same key and length out of the list, into `found`. Those that have ended
 * go too. Hold the token's mutex.
 */
static bool take_out(struct token *token, const struct pin_window_entry *like,
                     struct pin_window_entry *found)
{
    const int64_t now = milliseconds_since_boot();
    bool has_found = false;
    size_t kept = 0;
    for (size_t at = 0; at < token->windows.size; at += sizeof *like) {
        AUTO(pin_window_entry) entry = {0};
        memcpy(&entry, token->windows.data + at, sizeof entry);
        if (entry.ends <= now)
            continue;
        if (view_equal(VIEW(entry.key), VIEW(like->key)) &&
            entry.window.seconds == like->window.seconds) {
            *found = entry;
            has_found = true;
            continue;
        }
        memcpy(token->windows.data + kept, &entry, sizeof entry);
        kept += sizeof entry;
    }
    return bytes_resize(&token->windows, kept) == CKR_OK && has_found;
}

/* Hold the token's mutex. */
static bool put_in(struct token *token, const struct pin_window_entry *entry)
{
    return bytes_append(&token->windows, view_of(entry, sizeof *entry)) == CKR_OK;
}

void pin_windows_keep(struct token *token, const struct pin_window_entry *entry)
{
    AUTO(pin_window_entry) older = {0};
    LOCK(&token->mutex);
    (void)take_out(token, entry, &older);
    if (token->login == ROLE_USER && entry->window.ticket.size > 0)
        (void)put_in(token, entry);
}

static bool find_open(struct token *token, const struct pin_window_entry *like,
                      struct pin_window_entry *found)
{
    LOCK(&token->mutex);
    return take_out(token, like, found) && put_in(token, found);
}

CK_RV token_prove_by_window(struct token *token, const struct object *key, struct pin_proof **out)
{
    struct pin_window_entry wanted = {.window.seconds = key_pin_window(key)};
    AUTO(pin_window_entry) entry = {0};
    struct token_authorization authorization;
    if (wanted.window.seconds == 0)
        return CKR_PIN_NEEDED;
    TRY(tpm_public_name(&key->record.blob.public_area, &wanted.key));
    if (!find_open(token, &wanted, &entry))
        return CKR_PIN_NEEDED;
    TRY(token_refresh(token, &authorization));
    return tpm_guard_prove_by_ticket(token->tpm, &authorization.guard, &entry.window, out);
}
