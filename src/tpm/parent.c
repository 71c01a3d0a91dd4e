#include "tpm/parent.h"

static CK_RV other_tpm(void)
{
    return FAIL(CKR_OTHER_TPM,
                "this TPM does not hold the token's storage key: it has been cleared, or is "
                "another TPM. Use the TPM that the token was made on. After a clear its keys are "
                "gone, unless it has escrow: `holdfast doctor` says what to do, and `holdfast "
                "init` makes a new token");
}

CK_RV job_read_public(struct tpm_job *job, TPM2_HANDLE handle, struct tpm_public *out)
{
    const CK_RV rv = command_send(job, &(struct command){.purpose = "show a key"},
                                  Tss2_Sys_ReadPublic_Prepare(job->sys, handle));
    if (command_failed_with(job, TPM2_RC_HANDLE)) {
        failure_forget();
        out->size = 0;
        return CKR_OK;
    }
    TRY(rv);
    TPM2B_PUBLIC area = {0};
    TRY(command_check(job, Tss2_Sys_ReadPublic_Complete(job->sys, &area, NULL, NULL)));
    return public_area_write(&area, out);
}

CK_RV job_create_primary(struct tpm_job *job, TPM2_HANDLE hierarchy, const TPM2B_PUBLIC *template,
                         struct entity *out, struct tpm_public *area)
{
    const struct entity seed = entity_of_handle(hierarchy);
    const struct command command = {
        "make a primary key", {WITH_NO_PASSWORD(&seed)}, .handle_out = true};
    job_make_room(job);
    const CK_RV rv = command_send(
        job, &command,
        Tss2_Sys_CreatePrimary_Prepare(job->sys, hierarchy, &(TPM2B_SENSITIVE_CREATE){0}, template,
                                       NULL, &(TPML_PCR_SELECTION){0}));
    if (hierarchy == TPM2_RH_OWNER && command_failed_with(job, TPM2_RC_HIERARCHY))
        return FAIL(CKR_NO_PERMISSION, STORAGE_IS_OFF);
    TRY(rv);
    TPM2B_PUBLIC made = {0};
    TRY(command_check(job, Tss2_Sys_CreatePrimary_Complete(job->sys, &out->handle, &made, NULL,
                                                           NULL, NULL, NULL)));
    job_keep_temporary(job, out->handle);
    TRY(public_area_write(&made, area));
    return tpm_public_name(area, &out->name);
}

CK_RV job_save_context(struct tpm_job *job, TPM2_HANDLE handle, TPMS_CONTEXT *out)
{
    TRY(command_send(job, &(struct command){.purpose = "save a context"},
                     Tss2_Sys_ContextSave_Prepare(job->sys, handle)));
    *out = (TPMS_CONTEXT){0};
    return command_check(job, Tss2_Sys_ContextSave_Complete(job->sys, out));
}

CK_RV job_load_context(struct tpm_job *job, const TPMS_CONTEXT *context, TPM2_HANDLE *out)
{
    TRY(command_send(job, &(struct command){.purpose = "resume what it was doing"},
                     Tss2_Sys_ContextLoad_Prepare(job->sys, context)));
    return command_check(job, Tss2_Sys_ContextLoad_Complete(job->sys, out));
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
static CK_RV explain_no_primary(const struct tpm_job *job, CK_RV rv)
{
    if (command_failed_with(job, TPM2_RC_BAD_AUTH))
        return FAIL(CKR_NO_PERMISSION,
                    "the storage key has to be made again, which the TPM owner's password "
                    "prevents; remove that with `tpm2_changeauth -c owner -p PASSWORD`");
    if (command_failed_with(job, TPM2_RC_HIERARCHY))
        return rv;
    return command_refused(job) && (job->rc & TPM2_RC_FMT1) ? other_tpm() : rv;
}

static CK_RV remake(struct tpm_job *job, const struct tpm_parent *parent, struct entity *out)
{
    for (size_t variant = 0; variant < 2; variant++) {
        TPM2B_PUBLIC template;
        struct tpm_public made;
        TRY(template_of(parent, variant == 1, &template));
        const CK_RV rv = job_create_primary(job, TPM2_RH_OWNER, &template, out, &made);
        if (rv != CKR_OK)
            return explain_no_primary(job, rv);
        if (view_equal(VIEW(made), VIEW(parent->public_area)))
            return CKR_OK;
        job_drop_temporary(job, out->handle);
    }
    return other_tpm();
}

static CK_RV load_primary(struct tpm_job *job, const struct tpm_parent *parent, struct entity *out)
{
    struct tpm_connection *connection = job->connection;
    if (view_equal(VIEW(connection->primary_name), VIEW(out->name))) {
        job_make_room(job);
        TRY(job_load_context(job, &connection->primary_context, &out->handle));
        job_keep_temporary(job, out->handle);
        return CKR_OK;
    }
    connection->primary_name.size = 0;
    TRY(remake(job, parent, out));
    TRY(job_save_context(job, out->handle, &connection->primary_context));
    connection->primary_name = out->name;
    return CKR_OK;
}

CK_RV job_parent(struct tpm_job *job, const struct tpm_parent *parent, struct entity *out)
{
    if (!parent)
        parent = &job->tpm->parent;
    struct entity entity = {.handle = parent->handle};
    TRY(tpm_public_name(&parent->public_area, &entity.name));
    if (entity.handle == 0 && !view_equal(VIEW(job->primary.name), VIEW(entity.name))) {
        job_drop_temporary(job, job->primary.handle);
        job->primary = (struct entity){0};
        TRY(load_primary(job, parent, &entity));
        job->primary = entity;
    }
    *out = parent->handle == 0 ? job->primary : entity;
    return CKR_OK;
}

struct operand parent_operand(struct tpm_job *job, const struct tpm_parent *parent,
                              const struct entity *entity)
{
    if (parent && parent->auth.size > 0)
        return (struct operand)WITH_SESSION(entity, job->hmac, &parent->auth);
    return (struct operand)WITH_NO_PASSWORD(entity);
}

CK_RV job_check_other_parent(struct tpm_job *job, const struct tpm_parent *parent)
{
    struct entity entity;
    struct tpm_public found;
    if (parent->handle == 0)
        return job_parent(job, parent, &entity);
    TRY(job_read_public(job, parent->handle, &found));
    return view_equal(VIEW(found), VIEW(parent->public_area)) ? CKR_OK : other_tpm();
}

CK_RV job_check_parent(struct tpm_job *job, UNUSED void *unused)
{
    struct tpm_parent *parent = &job->tpm->parent;
    struct tpm_public found;
    if (parent->handle == 0)
        return job_check_other_parent(job, parent);
    TRY(job_read_public(job, parent->handle, &found));
    if (view_equal(VIEW(found), VIEW(parent->public_area)))
        return CKR_OK;

    /* If some program has only evicted the storage key, the TPM's seed still gives it. */
    struct tpm_parent evicted = {.public_area = parent->public_area};
    const CK_RV rv = job_check_other_parent(job, &evicted);
    /* Another key and an owner's password are what Windows leaves after a clear. */
    if (found.size > 0 && command_failed_with(job, TPM2_RC_BAD_AUTH))
        return other_tpm();
    TRY(rv);
    parent->handle = 0;
    return CKR_OK;
}
