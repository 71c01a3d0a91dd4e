#include "doctor/escrow.h"

#include "cli/output.h"
#include "escrow/backup_note.h"
#include "escrow/escrow_key.h"
#include "escrow/escrowed_keys.h"
#include "keys/keys.h"
#include "object/escrow_record.h"

static void check_backed_up(struct report *report, struct token *token, const char *escrow_key)
{
    AUTO(object_list) keys = {0};
    CK_RV rv = objects_of_class(token, CKO_PRIVATE_KEY, &keys, NULL);
    if (rv == CKR_OK)
        rv = objects_of_class(token, CKO_SECRET_KEY, &keys, NULL);
    const int64_t last_saved = backup_note_read(token_record(token));
    const struct object *example = NULL;
    size_t unsaved = 0;
    for (size_t i = 0; i < keys.size; i++) {
        if (keys.items[i]->record.id > last_saved) {
            example = keys.items[i];
            unsaved++;
        }
    }
    if (rv != CKR_OK)
        report_add(report, VERDICT_FAILED, "%s", explain(rv));
    else if (example)
        report_add(
            report, VERDICT_WARNING,
            "escrow key %s recovers only what a backup has, and no backup that is known here "
            "has key '%s'%s; run 'holdfast backup FILE', and copy FILE to another disk",
            escrow_key, SHOWN(object_bytes(example, CKA_LABEL)),
            unsaved > 1 ? ", among others" : "");
    else
        report_add(report, VERDICT_OK, "the holder of escrow key %s can recover its keys%s",
                   escrow_key,
                   keys.size > 0 ? " from the last backup" : ", once they are backed up");
}

void check_escrow(struct report *report, struct token *token)
{
    const struct token_access access = token_access(token);
    struct fingerprint fingerprint;
    report->check = "escrow";
    CK_RV rv = escrow_fingerprint(access.token, &fingerprint);
    if (rv == CKR_OK && !token_has_escrow(access.token))
        return;
    if (rv == CKR_OK)
        rv = escrow_check_keys(&access);
    if (rv == CKR_OK)
        rv = access_check_escrow(&access);
    if (rv == CKR_OK)
        check_backed_up(report, token, fingerprint.text);
    else if (rv == CKR_STORE_DAMAGED)
        report_add(report, VERDICT_FAILED, "%s", explain(rv));
    else if (rv == CKR_OTHER_TPM)
        report_add(report, VERDICT_WARNING,
                   "its keys can be recovered with escrow key %s; run `holdfast recover %s "
                   "--escrow-key FILE`",
                   fingerprint.text, store_path(access.store));
    else
        report_add(report, VERDICT_SKIPPED, "its escrow record cannot be checked now");
}
