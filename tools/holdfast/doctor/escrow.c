#include "doctor/escrow.h"

#include "cli/output.h"
#include "escrow/escrow_key.h"
#include "object/escrow_record.h"

void check_escrow(struct report *report, struct token *token)
{
    const struct token_access access = token_access(token);
    struct fingerprint fingerprint;
    report->check = "escrow";
    CK_RV rv = escrow_fingerprint(access.token, &fingerprint);
    if (rv == CKR_OK && !token_has_escrow(access.token))
        return;
    if (rv == CKR_OK)
        rv = access_check_escrow(&access);
    if (rv == CKR_OK)
        report_add(report, VERDICT_OK, "the holder of escrow key %s can recover its keys",
                   fingerprint.text);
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
