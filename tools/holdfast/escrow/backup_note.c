#include "escrow/backup_note.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/settings.h"
#include "cli/text_file.h"
#include "object/escrow_record.h"

static CK_RV note_path(char path[PATH_MAX])
{
    char folder[PATH_MAX];
    TRY(settings_store_folder(folder, sizeof folder));
    return path_format(path, "%s/last-backup", folder);
}

static CK_RV add_line(struct store *backup, int64_t slot, struct bytes *text)
{
    struct token_record token;
    AUTO(ids) ids = {0};
    if (store_token_load(backup, slot, &token) != CKR_OK || !token_has_escrow(&token))
        return CKR_OK;
    TRY(store_object_candidates(backup, token.id, &(struct attributes){0}, &ids));
    return ids.size > 0 ? line_append(text, "%s %" PRId64, token.serial, ids.items[ids.size - 1])
                        : CKR_OK;
}

static CK_RV write_note(struct store *backup)
{
    char path[PATH_MAX];
    AUTO(ids) slots = {0};
    AUTO(bytes) text = {0};
    TRY(note_path(path));
    TRY(store_slots(backup, &slots));
    for (size_t i = 0; i < slots.size; i++)
        TRY(add_line(backup, slots.items[i], &text));
    if (text.size > 0)
        return file_replace(path, VIEW(text));
    backup_note_delete();
    return CKR_OK;
}

void backup_note_delete(void)
{
    char path[PATH_MAX];
    if (note_path(path) == CKR_OK)
        unlink(path);
}

void backup_note_write(struct store *backup)
{
    if (write_note(backup) != CKR_OK)
        failure_forget();
}

int64_t backup_note_read(const struct token_record *token)
{
    char path[PATH_MAX];
    AUTO(bytes) text = {0};
    if (note_path(path) != CKR_OK || file_read_text(path, &text) != CKR_OK) {
        failure_forget();
        return 0;
    }
    const size_t size = strlen(token->serial);
    char *rest = (char *)text.data;
    for (const char *line; (line = line_next(&rest));)
        if (strncmp(line, token->serial, size) == 0 && line[size] == ' ')
            return strtoll(line + size, NULL, 10);
    return 0;
}
