#include <fnmatch.h>

#include "backup/backup_file.h"
#include "backup/damage_count.h"
#include "backup/forecast.h"
#include "cli/output.h"
#include "cli/question.h"
#include "cli/verb.h"
#include "escrow/backup_note.h"
#include "store/backup/backup.h"
#include "store/tokens.h"

/* A TCTI can name a library or a command, so the user must see any that is not the usual one. */
static CK_RV show_token(struct store *store, struct store *snapshot, int64_t slot, bool *unusual)
{
    struct token_record token;
    AUTO(ids) objects = {0};
    TRY(store_token_load(snapshot, slot, &token));
    TRY(store_object_candidates(snapshot, token.id, &(struct attributes){0}, &objects));
    say("The backup has token '%s', with %zu object%s.", token.label, objects.size,
        objects.size == 1 ? "" : "s");
    forecast_token(store, &token);
    if (has_usual_tcti(&token))
        return CKR_OK;
    say("  It reaches its TPM through '%s', which can load a library or run a command.",
        token.tcti);
    *unusual = true;
    return CKR_OK;
}

static CK_RV show_tokens(struct store *store, struct store *snapshot, bool *unusual)
{
    AUTO(ids) slots = {0};
    TRY(store_slots(snapshot, &slots));
    for (size_t i = 0; i < slots.size; i++) {
        const CK_RV rv = show_token(store, snapshot, slots.items[i], unusual);
        if (rv != CKR_STORE_DAMAGED)
            TRY(rv);
        else
            say("The backup has a damaged token in slot %lld.", (long long)slots.items[i]);
    }
    return slots.size > 0 ? CKR_OK : FAIL(CKR_BAD_INPUT, "there is no token in the backup");
}

static CK_RV show_damage(struct store *snapshot)
{
    struct damage_count damage;
    TRY(damage_count_take(snapshot, &damage));
    if (damage.damaged_objects > 0)
        say("The backup has damage in %zu of its objects, which will not work.",
            damage.damaged_objects);
    return CKR_OK;
}

static CK_RV agree(const struct invocation *invocation, bool unusual)
{
    AUTO(ids) slots = {0};
    const CK_RV rv = store_slots(invocation->store, &slots);
    if (rv != CKR_STORE_DAMAGED) {
        TRY(rv);
        TRY(store_check_writable(invocation->store));
    }
    if (rv != CKR_OK || slots.size > 0)
        return confirm(invocation, NULL, "Replace everything in %s?",
                       store_path(invocation->store));
    return unusual ? confirm(invocation, NULL, "Do you trust this backup?") : CKR_OK;
}

/* 0 for a store that cannot be read. */
static uint64_t revision_of(struct store *store)
{
    uint64_t revision = 0;
    return store_revision(store, &revision) == CKR_OK ? revision : 0;
}

/* Another program may add a key while the question waits, and that one must be named too. */
static CK_RV agree_to_losses(const struct invocation *invocation, struct store *snapshot,
                             bool unusual, struct store_lock *lock)
{
    for (;;) {
        const uint64_t revision = revision_of(invocation->store);
        TRY(forecast_losses(invocation->store, snapshot));
        TRY(agree(invocation, unusual));
        TRY(store_lock_take(invocation->store, lock));
        if (option(invocation, "yes") || revision_of(invocation->store) == revision)
            return CKR_OK;
        store_lock_clear(lock);
        say("Another program has changed the store meanwhile.");
    }
}

static CK_RV restore(const struct invocation *invocation)
{
    OWNED(store) snapshot = NULL;
    AUTO(store_lock) lock = {0};
    bool unusual = false;
    TRY(backup_file_open(invocation->store, invocation->operands[0], &snapshot));
    TRY(show_tokens(invocation->store, snapshot, &unusual));
    TRY(show_damage(snapshot));
    TRY(agree_to_losses(invocation, snapshot, unusual, &lock));

    char kept[PATH_MAX];
    const CK_RV rv = store_restore(invocation->store, snapshot, kept);
    if (kept[0] != '\0')
        say("The store as it was is kept in %s; restoring that undoes this.", kept);
    TRY(rv);
    /* A kept copy is lost with the store, and may have keys that no backup has. */
    if (fnmatch("*" KEPT_COPIES, invocation->operands[0], 0) == 0)
        backup_note_delete();
    else
        backup_note_write(snapshot);
    say("Restored %s.", store_path(invocation->store));
    return CKR_OK;
}

const struct verb RESTORE_VERB = {
    .name = "restore",
    .operands = {"FILE"},
    .summary = "bring back the tokens in a backup",
    .description = "Checks the backup in FILE, or on standard input for -, and makes it the store. "
                   "Running agents see the change.\n"
                   "It names each key that the backup lacks, says if a token will need 'holdfast "
                   "pin reset', and asks before it replaces a token. What it replaces is kept in "
                   "the store's folder as replaced-N.sqlite3, which is itself a backup. A backup "
                   "has at most 1 GiB.",
    .options = {YES_OPTION},
    .examples = {{"Bring the keys back after reinstalling",
                  "holdfast restore /media/usb/keys.holdfast"}},
    .changes_keys = true,
    .run = restore,
};
