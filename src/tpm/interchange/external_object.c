#include "tpm/interchange/external_object.h"

#include "tpm/load.h"
#include "tpm/parent.h"

enum {
    RESOURCE_IS_KEY = 1,
    STAYS_INSIDE = TPMA_OBJECT_FIXEDTPM | TPMA_OBJECT_FIXEDPARENT,
};

CK_RV tpm_auth_from(struct view auth, struct tpm_auth *out)
{
    if (auth.size > sizeof out->data)
        return FAIL(CKR_DATA_INVALID, "the password is longer than any that a TPM takes");
    view_copy(out->data, auth);
    out->size = auth.size;
    return CKR_OK;
}

CK_RV tpm_public_from(struct view public_area, struct tpm_public *out)
{
    struct tpm_public area = {.size = public_area.size};
    struct tpm_traits traits;
    struct tpm_name name;
    struct public_key key;
    CK_RV rv = CKR_STORE_DAMAGED;
    if (public_area.size <= sizeof area.data) {
        view_copy(area.data, public_area);
        rv = tpm_public_traits(&area, &traits);
    }
    if (rv == CKR_OK)
        rv = tpm_public_name(&area, &name);
    if (rv == CKR_OK && (traits.type == TPM_TYPE_RSA || traits.type == TPM_TYPE_EC))
        rv = tpm_public_key(&area, &key);
    if (rv == CKR_STORE_DAMAGED)
        return FAIL(CKR_DATA_INVALID, "a TPM public area is damaged, or has an algorithm or a "
                                      "curve that is not supported");
    TRY(rv);
    *out = area;
    return CKR_OK;
}

CK_RV tpm_blob_from(struct view public_area, struct view private_area, struct tpm_blob *out)
{
    struct tpm_blob blob = {.private_area.size = private_area.size};
    TPM2B_PRIVATE parsed;
    TRY(tpm_public_from(public_area, &blob.public_area));
    if (private_area.size <= sizeof blob.private_area.data) {
        view_copy(blob.private_area.data, private_area);
        if (private_area_read(&blob.private_area, &parsed) == CKR_OK) {
            *out = blob;
            return CKR_OK;
        }
    }
    return FAIL(CKR_DATA_INVALID, "a TPM private area is damaged");
}

CK_RV tpm_public_access(const struct tpm_public *area, struct tpm_access *out)
{
    TPM2B_PUBLIC parsed;
    TRY(public_area_read(area, &parsed));
    const TPMT_PUBLIC *object = &parsed.publicArea;
    *out = (struct tpm_access){
        .has_policy = object->authPolicy.size > 0,
        .auth_can_change = !(object->objectAttributes & TPMA_OBJECT_ADMINWITHPOLICY),
        .pss_only = object->type == TPM2_ALG_RSA &&
                    object->parameters.rsaDetail.scheme.scheme == TPM2_ALG_RSAPSS,
        .max_auth_size = hash_size(hash_from_tpm(object->nameAlg)),
    };
    return CKR_OK;
}

static TPM2B_PUBLIC storage_template(struct tpm_template template)
{
    const TPMT_SYM_DEF_OBJECT cipher = {TPM2_ALG_AES, {.aes = 128}, {.aes = TPM2_ALG_CFB}};
    TPMT_PUBLIC area = {
        .type = template.rsa ? TPM2_ALG_RSA : TPM2_ALG_ECC,
        .nameAlg = TPM2_ALG_SHA256,
        .objectAttributes = STAYS_INSIDE | TPMA_OBJECT_SENSITIVEDATAORIGIN |
                            TPMA_OBJECT_USERWITHAUTH | TPMA_OBJECT_RESTRICTED |
                            TPMA_OBJECT_DECRYPT | (template.no_lockout ? TPMA_OBJECT_NODA : 0),
    };
    if (template.rsa)
        area.parameters.rsaDetail = (TPMS_RSA_PARMS){cipher, {.scheme = TPM2_ALG_NULL}, 2048, 0};
    else
        area.parameters.eccDetail = (TPMS_ECC_PARMS){
            cipher, {.scheme = TPM2_ALG_NULL}, TPM2_ECC_NIST_P256, {.scheme = TPM2_ALG_NULL}};
    return (TPM2B_PUBLIC){.publicArea = area};
}

struct finding {
    struct tpm_template template;
    struct tpm_parent *parent;
};

static CK_RV template_job(struct tpm_job *job, void *context)
{
    const struct finding *work = context;
    const TPM2B_PUBLIC template = storage_template(work->template);
    struct entity made;
    const CK_RV rv =
        job_create_primary(job, TPM2_RH_OWNER, &template, &made, &work->parent->public_area);
    if (command_failed_with(job, TPM2_RC_BAD_AUTH))
        return FAIL(CKR_NO_PERMISSION, "the parent key is made anew for each use, which takes the "
                                       "TPM's owner password; such a key is not supported");
    TRY(rv);
    /* The first load under it would otherwise make it again. */
    job->connection->primary_name.size = 0;
    TRY(job_save_context(job, made.handle, &job->connection->primary_context));
    job->connection->primary_name = made.name;
    return CKR_OK;
}

CK_RV tpm_parent_from_template(struct tpm *tpm, struct tpm_template template,
                               struct tpm_parent *out)
{
    *out = (struct tpm_parent){0};
    return tpm_run_bare(tpm, template_job, &(struct finding){template, out});
}

CK_RV tpm_parent_has_template(const struct tpm_parent *parent, struct tpm_template template,
                              bool *has)
{
    TPM2B_PUBLIC area;
    TRY(public_area_read(&parent->public_area, &area));
    memset(&area.publicArea.unique, 0, sizeof area.publicArea.unique);
    const TPM2B_PUBLIC wanted = storage_template(template);
    struct tpm_public one;
    struct tpm_public other;
    TRY(public_area_write(&area, &one));
    TRY(public_area_write(&wanted, &other));
    *has = view_equal(VIEW(one), VIEW(other));
    return CKR_OK;
}

static bool is_persistent(uint32_t handle)
{
    return handle >> TPM2_HR_SHIFT == TPM2_HT_PERSISTENT;
}

static CK_RV handle_job(struct tpm_job *job, void *context)
{
    struct tpm_parent *parent = context;
    return job_read_public(job, parent->handle, &parent->public_area);
}

CK_RV tpm_parent_at(struct tpm *tpm, uint32_t handle, struct tpm_parent *out)
{
    if (!is_persistent(handle))
        return FAIL(CKR_DATA_INVALID, "the key's parent, %#x, is not supported", handle);
    *out = (struct tpm_parent){.handle = handle};
    TRY(tpm_run_bare(tpm, handle_job, out));
    if (out->public_area.size == 0)
        return FAIL(CKR_OTHER_TPM,
                    "there is no parent key at %#x: this is another TPM, or it has "
                    "been cleared",
                    handle);
    return CKR_OK;
}

CK_RV tpm_parent_from_resource(struct view resource, struct tpm_parent *out)
{
    TPM2B_NAME name = {0};
    uint32_t type = 0;
    size_t used = 0;
    *out = (struct tpm_parent){0};
    if (resource.size == 0 ||
        Tss2_MU_UINT32_Unmarshal(resource.data, resource.size, &used, &out->handle) ||
        Tss2_MU_TPM2B_NAME_Unmarshal(resource.data, resource.size, &used, &name) ||
        Tss2_MU_UINT32_Unmarshal(resource.data, resource.size, &used, &type) ||
        type != RESOURCE_IS_KEY || !is_persistent(out->handle))
        return FAIL(CKR_DATA_INVALID, "the record of its parent key is damaged");
    return tpm_public_from(view_after(resource, used), &out->public_area);
}

bool tpm_parent_equal(const struct tpm_parent *a, const struct tpm_parent *b)
{
    return a->handle == b->handle && view_equal(VIEW(a->public_area), VIEW(b->public_area)) &&
           view_equal(VIEW(a->auth), VIEW(b->auth));
}

struct change {
    const struct tpm_key *key;
    const struct tpm_auth *auth;
    struct tpm_blob *out;
};

static CK_RV change_job(struct tpm_job *job, void *context)
{
    const struct change *work = context;
    struct entity object;
    struct entity parent;
    TRY(job_load(job, work->key->blob, work->key->parent, &object));
    TRY(job_parent(job, work->key->parent, &parent));

    WIPED(TPM2B_AUTH) auth = {0};
    TPM2B_SET(auth, VIEW(*work->auth));
    const struct command command = {
        "give a key a new password",
        {WITH_SESSION(&object, job->hmac, &work->key->auth), NAMED(&parent)},
        .secret_in = true};
    job->final = true;
    const CK_RV rv = command_send(
        job, &command,
        Tss2_Sys_ObjectChangeAuth_Prepare(job->sys, object.handle, parent.handle, &auth));
    if (command_failed_with(job, TPM2_RC_AUTH_FAIL) || command_failed_with(job, TPM2_RC_BAD_AUTH))
        return FAIL(CKR_PIN_INCORRECT, "the TPM refuses the key's password");
    TRY(rv);
    TPM2B_PRIVATE changed = {0};
    TRY(command_check(job, Tss2_Sys_ObjectChangeAuth_Complete(job->sys, &changed)));
    work->out->public_area = work->key->blob->public_area;
    return private_area_write(&changed, &work->out->private_area);
}

CK_RV tpm_change_auth(struct tpm *tpm, const struct tpm_key *key, const struct tpm_auth *auth,
                      struct tpm_blob *out)
{
    return tpm_run(tpm, change_job, &(struct change){key, auth, out});
}
