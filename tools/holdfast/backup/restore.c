#include "backup/damage_count.h"
#include "base/settings.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/question.h"
#include "cli/verb.h"
#include "store/backup/backup.h"
#include "store/tokens.h"

enum {
    MAX_BACKUP_SIZE = 1 << 30
};

/* A TCTI can name a library or a command, so the user must see any that is not the usual one. */
static CK_RV show_token(struct store *snapshot, int64_t slot, bool *unusual)
{
    struct token_record token;
    AUTO(ids) objects = {0};
    TRY(store_token_load(snapshot, slot, &token));
    TRY(store_object_candidates(snapshot, token.id, &(struct attributes){0}, &objects));
    say("The backup has token '%s', with %zu object%s.", token.label, objects.size,
        objects.size == 1 ? "" : "s");
    if (token.tcti[0] == '\0' || strcmp(token.tcti, DEFAULT_TCTI) == 0 ||
        strcmp(token.tcti, settings_tcti(NULL)) == 0)
        return CKR_OK;
    say("It reaches its TPM through '%s', which can load a library or run a command.", token.tcti);
    *unusual = true;
    return CKR_OK;
}

static CK_RV show_tokens(struct store *snapshot, bool *unusual)
{
    AUTO(ids) slots = {0};
    TRY(store_slots(snapshot, &slots));
    for (size_t i = 0; i < slots.size; i++) {
        const CK_RV rv = show_token(snapshot, slots.items[i], unusual);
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

static CK_RV open_backup(const char *path, struct store **out)
{
    AUTO(bytes) image = {0};
    TRY(file_read(path, MAX_BACKUP_SIZE, &image));
    const CK_RV rv = store_open_snapshot(VIEW(image), out);
    if (rv == CKR_STORE_DAMAGED)
        return FAIL(CKR_BAD_INPUT, "%s: %s", file_name(path), explain(rv));
    return rv;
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

static CK_RV restore(const struct invocation *invocation)
{
    OWNED(store) snapshot = NULL;
    bool unusual = false;
    TRY(open_backup(invocation->operands[0], &snapshot));
    TRY(show_tokens(snapshot, &unusual));
    TRY(show_damage(snapshot));
    TRY(agree(invocation, unusual));

    AUTO(store_turn) turn = {0};
    TRY(store_take_turn(invocation->store, &turn));
    char kept[PATH_MAX];
    const CK_RV rv = store_restore(invocation->store, snapshot, kept);
    if (kept[0] != '\0')
        say("The store as it was is kept in %s.", kept);
    TRY(rv);
    say("Restored %s.", store_path(invocation->store));
    return CKR_OK;
}

const struct verb RESTORE_VERB = {
    .name = "restore",
    .operands = {"FILE"},
    .summary = "bring back the tokens in a backup",
    .description = "Checks the backup in FILE, or on standard input for -, and makes it the store. "
                   "Running agents see the change.\n"
                   "It asks before it replaces a token. What it replaces is kept in the store's "
                   "folder as replaced-N.sqlite3, which is itself a backup.",
    .options = {YES_OPTION},
    .examples = {{"Bring the keys back after reinstalling",
                  "holdfast restore /media/usb/keys.holdfast"}},
    .run = restore,
};
