#include "store/backup/backup.h"

#include <unistd.h>

#include "backup/damage_count.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/verb.h"
#include "escrow/backup_note.h"
#include "store/tokens.h"

/* A copy that `holdfast restore` would refuse must not pass for a backup. */
static CK_RV take_snapshot(struct store *store, struct store **out)
{
    AUTO(ids) slots = {0};
    TRY(store_slots(store, &slots));
    if (slots.size == 0)
        return FAIL(CKR_NOT_FOUND, "there is no token in %s, so there is nothing to back up",
                    store_path(store));
    const CK_RV rv = store_take_snapshot(store, out);
    /* The store's own check says the same, and names the right file. */
    if (rv == CKR_STORE_DAMAGED)
        TRY(store_check_integrity(store));
    return rv;
}

static CK_RV save(struct store *snapshot, const char *path, size_t escrowed)
{
    if (strcmp(path, "-") == 0) {
        TRY(output_check_binary());
        return store_send_snapshot(snapshot, STDOUT_FILENO, "standard output");
    }
    AUTO(ids) slots = {0};
    TRY(store_slots(snapshot, &slots));
    TRY(store_write_snapshot(snapshot, path));
    say("Saved %zu token%s in %s. %s", slots.size, slots.size == 1 ? "" : "s", path,
        escrowed == 0            ? "The keys in it work only with this TPM."
        : escrowed == slots.size ? "The escrow key can recover its keys on any TPM."
                                 : "Only the keys of tokens with escrow can outlive this TPM.");
    return CKR_OK;
}

static CK_RV backup(const struct invocation *invocation)
{
    OWNED(store) snapshot = NULL;
    struct damage_count damage = {0};
    TRY(file_check_new(invocation->operands[0]));
    TRY(take_snapshot(invocation->store, &snapshot));
    TRY(damage_count_take(snapshot, &damage));
    TRY(save(snapshot, invocation->operands[0], damage.escrowed_tokens));
    /* The other keys are worth saving, but a script must not let this push out a sound backup. */
    if (damage_found(&damage))
        return FAIL(CKR_STORE_DAMAGED,
                    "the store, and so this copy, has damage in %zu of its tokens and %zu of its "
                    "objects; keep your earlier backups",
                    damage.damaged_tokens, damage.damaged_objects);
    backup_note_write(snapshot);
    return CKR_OK;
}

const struct verb BACKUP_VERB = {
    .name = "backup",
    .operands = {"FILE"},
    .summary = "copy every token to a file",
    .description = "Writes a consistent copy of the store to a new FILE, or to standard output for "
                   "-. Agents can keep running, and it needs neither a PIN nor the TPM.\n"
                   "A backup survives a lost disk. It does not survive a cleared or replaced TPM, "
                   "because only this TPM can use the keys in it. A token with escrow does: see "
                   "'holdfast recover'.",
    .examples = {{"Save the keys before reinstalling", "holdfast backup /media/usb/keys.holdfast"},
                 {"Keep the copy on another machine",
                  "holdfast backup - | ssh server 'cat > keys.holdfast'"}},
    .run = backup,
};
