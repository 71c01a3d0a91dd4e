#include "doctor/doctor.h"

#include "cli/output.h"
#include "tokens/stranded_index.h"

static CK_RV report_stranded(struct report *report, const struct invocation *invocation)
{
    OWNED(tpm) tpm = NULL;
    TRY(tokens_open_tpm(invocation, &tpm));
    for (uint32_t index = 0;;) {
        TRY(stranded_index_next(invocation->store, tpm, index, &index));
        if (index == 0)
            return CKR_OK;
        report_add(report, VERDICT_WARNING,
                   "the NV index 0x%08x looks like Holdfast's, but no token in this store has it; "
                   "leave it if it may be another user's or a backup's, and otherwise free it with "
                   "'holdfast delete --nv-index 0x%08x'",
                   index, index);
    }
}

void check_nv_indices(struct report *report, const struct invocation *invocation)
{
    report->check = "nv-index";
    const CK_RV rv = report_stranded(report, invocation);
    if (rv != CKR_OK)
        report_add(report, VERDICT_SKIPPED, "%s", explain(rv));
}
