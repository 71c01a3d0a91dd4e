#include "store/backup/backup.h"

#include "backup/damage_count.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/verb.h"
#include "store/tokens.h"

/* A copy that `holdfast restore` would refuse must not pass for a backup. */
static CK_RV check_image(const struct invocation *invocation, struct view image, size_t *tokens,
                         struct damage_count *damage)
{
    OWNED(store) snapshot = NULL;
    AUTO(ids) slots = {0};
    if (image.size > 0) {
        const CK_RV rv = store_open_snapshot(image, &snapshot);
        /* The store's own check says the same, and names the right file. */
        if (rv == CKR_STORE_DAMAGED)
            TRY(store_check_integrity(invocation->store));
        TRY(rv);
        TRY(store_slots(snapshot, &slots));
    }
    *tokens = slots.size;
    if (slots.size == 0)
        return FAIL(CKR_NOT_FOUND, "there is no token in %s, so there is nothing to back up",
                    store_path(invocation->store));
    return damage_count_take(snapshot, damage);
}

static CK_RV backup(const struct invocation *invocation)
{
    const char *path = invocation->operands[0];
    const bool to_output = strcmp(path, "-") == 0;
    AUTO(bytes) image = {0};
    size_t tokens = 0;
    struct damage_count damage = {0};
    TRY(file_check_new(path));
    TRY(store_snapshot(invocation->store, &image));
    TRY(check_image(invocation, VIEW(image), &tokens, &damage));
    TRY(to_output ? print_binary(VIEW(image)) : store_write_snapshot(path, VIEW(image)));
    if (!to_output)
        say("Saved %zu token%s in %s. The keys in it work only with this TPM.", tokens,
            tokens == 1 ? "" : "s", path);
    /* The other keys are worth saving, but a script must not let this push out a sound backup. */
    if (damage_found(&damage))
        return FAIL(CKR_STORE_DAMAGED,
                    "the store, and so this copy, has damage in %zu of its tokens and %zu of its "
                    "objects; keep your earlier backups",
                    damage.damaged_tokens, damage.damaged_objects);
    return CKR_OK;
}

const struct verb BACKUP_VERB = {
    .name = "backup",
    .operands = {"FILE"},
    .summary = "copy every token to a file",
    .description = "Writes a consistent copy of the store to a new FILE, or to standard output for "
                   "-. Agents can keep running, and it needs neither a PIN nor the TPM.\n"
                   "A backup survives a lost disk. It does not survive a cleared or replaced TPM, "
                   "because only this TPM can use the keys in it.",
    .examples = {{"Save the keys before reinstalling", "holdfast backup /media/usb/keys.holdfast"},
                 {"Keep the copy on another machine",
                  "holdfast backup - | ssh server 'cat > keys.holdfast'"}},
    .run = backup,
};
