#include "tpm/inventory/pin_indices.h"

#include "tpm/authorization/pin_index.h"

/* Moves `*index` on to the next defined index in the guards' range, or to 0. */
static CK_RV step(struct tpm_job *job, uint32_t *index)
{
    const uint32_t first = *index < FIRST_PIN_INDEX ? FIRST_PIN_INDEX : *index + 1;
    TPMS_CAPABILITY_DATA listed = {0};
    TRY(command_send(job, &(struct command){.purpose = "list its NV indices"},
                     Tss2_Sys_GetCapability_Prepare(job->sys, TPM2_CAP_HANDLES, first, 1)));
    TRY(command_check(job, Tss2_Sys_GetCapability_Complete(job->sys, NULL, &listed)));
    const TPML_HANDLE *handles = &listed.data.handles;
    if (listed.capability != TPM2_CAP_HANDLES || (handles->count > 0 && handles->handle[0] < first))
        return command_bad_reply(job);
    *index = handles->count > 0 && handles->handle[0] <= LAST_PIN_INDEX ? handles->handle[0] : 0;
    return CKR_OK;
}

static CK_RV read_form(struct tpm_job *job, uint32_t index, bool *is_guard)
{
    TPM2B_NV_PUBLIC reply = {0};
    const TPMS_NV_PUBLIC *area = &reply.nvPublic;
    TRY(command_send(job, &(struct command){.purpose = "show an NV index"},
                     Tss2_Sys_NV_ReadPublic_Prepare(job->sys, index)));
    TRY(command_check(job, Tss2_Sys_NV_ReadPublic_Complete(job->sys, &reply, NULL)));
    *is_guard = (area->attributes & ~TPMA_NV_WRITTEN) == PIN_INDEX_ATTRIBUTES &&
                area->nameAlg == TPM2_ALG_SHA256 && area->authPolicy.size > 0;
    return CKR_OK;
}

static CK_RV next_job(struct tpm_job *job, void *context)
{
    uint32_t *result = context;
    uint32_t index = *result;
    for (bool is_guard = false; !is_guard;) {
        TRY(step(job, &index));
        if (index == 0)
            break;
        TRY(read_form(job, index, &is_guard));
    }
    *result = index;
    return CKR_OK;
}

CK_RV tpm_pin_index_next(struct tpm *tpm, uint32_t after, uint32_t *out)
{
    *out = after < LAST_PIN_INDEX ? after : 0;
    return after < LAST_PIN_INDEX ? tpm_run_bare(tpm, next_job, out) : CKR_OK;
}

static CK_RV free_job(struct tpm_job *job, void *context)
{
    const uint32_t *index = context;
    const CK_RV rv = pin_index_undefine(job, *index);
    if (command_failed_with(job, TPM2_RC_BAD_AUTH))
        return FAIL(CKR_NO_PERMISSION,
                    "the TPM has an owner password, without which no NV index can be freed; give "
                    "it to `tpm2_nvundefine -C o -P PASSWORD 0x%08x`",
                    *index);
    return rv;
}

CK_RV tpm_pin_index_free(struct tpm *tpm, uint32_t index)
{
    return tpm_run_bare(tpm, free_job, &index);
}
