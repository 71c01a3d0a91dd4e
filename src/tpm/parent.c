#include "tpm/parent.h"

static CK_RV other_tpm(void)
{
    return FAIL(CKR_OTHER_TPM,
                "this TPM does not hold the token's storage key: it has been cleared, or is "
                "another TPM. Use the TPM that the token was made on; after a clear, its keys are "
                "gone: `holdfast doctor` says how to remove the token, and `holdfast init` makes a "
                "new one");
}

CK_RV call_read_public(struct call *call, TPM2_HANDLE handle, struct tpm_public *out)
{
    const CK_RV rv = call_send(call, &(struct command){.purpose = "show a key"},
                               Tss2_Sys_ReadPublic_Prepare(call->sys, handle));
    if (call_failed_with(call, TPM2_RC_HANDLE)) {
        failure_forget();
        out->size = 0;
        return CKR_OK;
    }
    TRY(rv);
    TPM2B_PUBLIC area = {0};
    TRY(call_check(call, Tss2_Sys_ReadPublic_Complete(call->sys, &area, NULL, NULL)));
    return public_area_write(&area, out);
}

CK_RV call_create_primary(struct call *call, TPM2_HANDLE hierarchy, const TPM2B_PUBLIC *template,
                          struct entity *out, struct tpm_public *area)
{
    const struct entity seed = entity_of_handle(hierarchy);
    const struct command command = {
        "make a primary key", {WITH_NO_PASSWORD(&seed)}, .handle_out = true};
    call_make_room(call);
    TRY(call_send(call, &command,
                  Tss2_Sys_CreatePrimary_Prepare(call->sys, hierarchy, &(TPM2B_SENSITIVE_CREATE){0},
                                                 template, NULL, &(TPML_PCR_SELECTION){0})));
    TPM2B_PUBLIC made = {0};
    TRY(call_check(call, Tss2_Sys_CreatePrimary_Complete(call->sys, &out->handle, &made, NULL, NULL,
                                                         NULL, NULL)));
    call_keep_temporary(call, out->handle);
    TRY(public_area_write(&made, area));
    return tpm_public_name(area, &out->name);
}

CK_RV call_save_context(struct call *call, TPM2_HANDLE handle, TPMS_CONTEXT *out)
{
    TRY(call_send(call, &(struct command){.purpose = "save a context"},
                  Tss2_Sys_ContextSave_Prepare(call->sys, handle)));
    *out = (TPMS_CONTEXT){0};
    return call_check(call, Tss2_Sys_ContextSave_Complete(call->sys, out));
}

CK_RV call_load_context(struct call *call, const TPMS_CONTEXT *context, TPM2_HANDLE *out)
{
    TRY(call_send(call, &(struct command){.purpose = "resume what it was doing"},
                  Tss2_Sys_ContextLoad_Prepare(call->sys, context)));
    return call_check(call, Tss2_Sys_ContextLoad_Complete(call->sys, out));
}

/* A template is the key's public area with, in place of the key, either nothing or zeros. */
static CK_RV template_of(const struct tpm_parent *parent, bool zeros, TPM2B_PUBLIC *out)
{
    TRY(public_area_read(&parent->public_area, out));
    TPMU_PUBLIC_ID *unique = &out->publicArea.unique;
    const bool rsa = out->publicArea.type == TPM2_ALG_RSA;
    const uint16_t size = !zeros ? 0 : rsa ? unique->rsa.size : unique->ecc.x.size;
    memset(unique, 0, sizeof *unique);
    if (rsa)
        unique->rsa.size = size;
    else
        unique->ecc.x.size = unique->ecc.y.size = size;
    return CKR_OK;
}

/* Whoever hears that the TPM was cleared deletes the token, so not every refusal may say so. */
static CK_RV explain_no_primary(const struct call *call, CK_RV rv)
{
    if (call_failed_with(call, TPM2_RC_HIERARCHY))
        return FAIL(CKR_NO_PERMISSION, "the TPM's storage hierarchy is switched off; turn it on in "
                                       "the firmware's settings");
    if (call_failed_with(call, TPM2_RC_BAD_AUTH))
        return FAIL(CKR_NO_PERMISSION,
                    "the storage key has to be made again, which the TPM owner's password "
                    "prevents; remove that with `tpm2_changeauth -c owner -p PASSWORD`");
    return call_refused(call) && (call->rc & TPM2_RC_FMT1) ? other_tpm() : rv;
}

static CK_RV remake(struct call *call, const struct tpm_parent *parent, struct entity *out)
{
    for (size_t variant = 0; variant < 2; variant++) {
        TPM2B_PUBLIC template;
        struct tpm_public made;
        TRY(template_of(parent, variant == 1, &template));
        const CK_RV rv = call_create_primary(call, TPM2_RH_OWNER, &template, out, &made);
        if (rv != CKR_OK)
            return explain_no_primary(call, rv);
        if (view_equal(VIEW(made), VIEW(parent->public_area)))
            return CKR_OK;
        call_drop_temporary(call, out->handle);
    }
    return other_tpm();
}

static CK_RV load_primary(struct call *call, const struct tpm_parent *parent, struct entity *out)
{
    struct link *link = call->link;
    if (view_equal(VIEW(link->primary_name), VIEW(out->name))) {
        call_make_room(call);
        TRY(call_load_context(call, &link->primary_context, &out->handle));
        call_keep_temporary(call, out->handle);
        return CKR_OK;
    }
    link->primary_name.size = 0;
    TRY(remake(call, parent, out));
    TRY(call_save_context(call, out->handle, &link->primary_context));
    link->primary_name = out->name;
    return CKR_OK;
}

CK_RV call_parent(struct call *call, const struct tpm_parent *parent, struct entity *out)
{
    if (!parent)
        parent = &call->tpm->parent;
    struct entity entity = {.handle = parent->handle};
    TRY(tpm_public_name(&parent->public_area, &entity.name));
    if (entity.handle == 0 && !view_equal(VIEW(call->primary.name), VIEW(entity.name))) {
        call_drop_temporary(call, call->primary.handle);
        call->primary = (struct entity){0};
        TRY(load_primary(call, parent, &entity));
        call->primary = entity;
    }
    *out = parent->handle == 0 ? call->primary : entity;
    return CKR_OK;
}

struct operand parent_operand(struct call *call, const struct tpm_parent *parent,
                              const struct entity *entity)
{
    if (parent && parent->auth.size > 0)
        return (struct operand)WITH_SESSION(entity, call->hmac, &parent->auth);
    return (struct operand)WITH_NO_PASSWORD(entity);
}

CK_RV call_check_other_parent(struct call *call, const struct tpm_parent *parent)
{
    struct entity entity;
    struct tpm_public found;
    if (parent->handle == 0)
        return call_parent(call, parent, &entity);
    TRY(call_read_public(call, parent->handle, &found));
    return view_equal(VIEW(found), VIEW(parent->public_area)) ? CKR_OK : other_tpm();
}

CK_RV call_check_parent(struct call *call, UNUSED void *unused)
{
    struct tpm_parent *parent = &call->tpm->parent;
    struct tpm_public found;
    if (parent->handle == 0)
        return call_check_other_parent(call, parent);
    TRY(call_read_public(call, parent->handle, &found));
    if (view_equal(VIEW(found), VIEW(parent->public_area)))
        return CKR_OK;

    /* If some program has only evicted the storage key, the TPM's seed still gives it. */
    struct tpm_parent evicted = {.public_area = parent->public_area};
    const CK_RV rv = call_check_other_parent(call, &evicted);
    /* Another key and an owner's password are what Windows leaves after a clear. */
    if (found.size > 0 && call_failed_with(call, TPM2_RC_BAD_AUTH))
        return other_tpm();
    TRY(rv);
    parent->handle = 0;
    return CKR_OK;
}

CK_RV tpm_check_parent(struct tpm *tpm)
{
    return tpm_run_bare(tpm, call_check_parent, NULL);
}
