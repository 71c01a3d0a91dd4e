#include "tpm/call.h"

#include "tpm/parent.h"
#include "tpm/session.h"

void call_make_room(struct call *call)
{
    /* A TPM need have only three slots, and a persistent parent takes one while it is in use. */
    for (size_t i = 0; i < LENGTH(call->temporaries); i++)
        if (call->temporaries[i] != 0)
            link_flush(call->link, &call->link->key.handle);
}

void call_keep_temporary(struct call *call, TPM2_HANDLE handle)
{
    /* A handle that the TPM gives out again was lost in a reset. */
    if (call->link->key.handle == handle)
        call->link->key.handle = 0;
    for (size_t i = 0; i < LENGTH(call->temporaries); i++) {
        if (call->temporaries[i] == 0) {
            call->temporaries[i] = handle;
            return;
        }
    }
    call->link->lost_track = true;
}

void call_forget_temporary(struct call *call, TPM2_HANDLE handle)
{
    for (size_t i = 0; i < LENGTH(call->temporaries); i++)
        if (call->temporaries[i] == handle)
            call->temporaries[i] = 0;
}

void call_drop_temporary(struct call *call, TPM2_HANDLE handle)
{
    call_forget_temporary(call, handle);
    link_flush(call->link, &handle);
}

bool call_failed_with(const struct call *call, TPM2_RC code)
{
    const TSS2_RC layer = call->rc & TSS2_RC_LAYER_MASK;
    if (layer != TSS2_TPM_RC_LAYER && layer != TSS2_RESMGR_RC_LAYER &&
        layer != TSS2_RESMGR_TPM_RC_LAYER)
        return false;
    const TPM2_RC rc = call->rc & ~TSS2_RC_LAYER_MASK;
    return (rc & TPM2_RC_FMT1 ? rc & ~(TPM2_RC_N_MASK | TPM2_RC_P) : rc) == code;
}

bool call_refused(const struct call *call)
{
    const TSS2_RC rc = call->rc;
    if (call_failed_with(call, TPM2_RC_COMMAND_CODE))
        return true;
    if (rc == TPM2_RC_SUCCESS || (rc & TSS2_RC_LAYER_MASK) != TSS2_TPM_RC_LAYER)
        return false;
    return (rc & TPM2_RC_FMT1) || ((rc & TPM2_RC_WARN) != TPM2_RC_WARN &&
                                   rc != TPM2_RC_INITIALIZE && rc != TPM2_RC_FAILURE);
}

struct task {
    tpm_job job;
    void *context;
    bool salted;
    bool final;
};

static CK_RV attempt(struct tpm *tpm, struct task *task)
{
    struct link *link = tpm->link;
    TRY(link_connect(link));
    struct call call = {.tpm = tpm, .link = link, .sys = link->transport.sys};
    CK_RV rv = task->salted ? call_start_hmac(&call) : CKR_OK;
    if (rv == CKR_OK)
        rv = task->job(&call, task->context);
    task->final = call.final;

    link_end_session(link, &call.policy);
    for (size_t i = 0; i < LENGTH(call.temporaries); i++)
        link_flush(link, &call.temporaries[i]);
    /* The kernel does not renew an idle session, which would in time block all others. */
    if (!(tpm->chip.abilities & TPM_HAS_WIDE_GAP))
        link_end_session(link, &link->session);
    transport_wipe(&link->transport);
    return rv;
}

static bool may_be_stale(CK_RV rv)
{
    return rv == CKR_DEVICE_ERROR || rv == CKR_STORE_DAMAGED || rv == CKR_NO_TPM;
}

/* Starts afresh, and finds out whether the cause was that this is not the token's TPM. */
static CK_RV recover(struct tpm *tpm, const struct task *failed)
{
    link_reset(tpm->link);
    if (!failed->salted)
        return link_connect(tpm->link);
    const CK_RV rv = attempt(tpm, &(struct task){.job = call_check_parent});
    return rv == CKR_DEVICE_ERROR ? CKR_OK : rv;
}

static CK_RV run(struct tpm *tpm, struct task *task)
{
    struct link *link = tpm->link;
    LOCK(&link->mutex);
    TRY(link_connect(link));
    CK_RV rv = attempt(tpm, task);

    /* Once more for stale handles, and again if that shows the TPM to be full of dead ones. */
    for (size_t failures = 1; may_be_stale(rv); failures++) {
        if (failures > 2 || (failures == 2 && !link->lost_track)) {
            link_reset(link);
            return rv;
        }
        TRY(recover(tpm, task));
        if (task->final)
            return rv;
        failure_forget();
        rv = attempt(tpm, task);
    }
    return rv;
}

CK_RV tpm_run(struct tpm *tpm, tpm_job job, void *context)
{
    return run(tpm, &(struct task){.job = job, .context = context, .salted = true});
}

CK_RV tpm_run_bare(struct tpm *tpm, tpm_job job, void *context)
{
    return run(tpm, &(struct task){.job = job, .context = context});
}
