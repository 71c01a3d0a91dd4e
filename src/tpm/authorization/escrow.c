#include "tpm/authorization/escrow.h"

#include "tpm/create.h"
#include "tpm/load.h"
#include "tpm/policy.h"
#include "tpm/session.h"

enum {
    STORAGE_KEY = TPMA_OBJECT_RESTRICTED | TPMA_OBJECT_DECRYPT | TPMA_OBJECT_USERWITHAUTH,
    OWN_STORAGE_KEY = STORAGE_KEY | TPMA_OBJECT_SENSITIVEDATAORIGIN | TPMA_OBJECT_NODA,
};

static void make_storage_key(TPMT_PUBLIC *area, TPMA_OBJECT attributes)
{
    area->objectAttributes = attributes;
    area->parameters.asymDetail.symmetric =
        (TPMT_SYM_DEF_OBJECT){TPM2_ALG_AES, {.aes = 128}, {.aes = TPM2_ALG_CFB}};
}

/* The policy cannot name the object that it is part of, so it names only the new parent. */
static CK_RV digest_duplication(const struct tpm_public *key, TPM2B_DIGEST *policy)
{
    static const uint8_t include_object[] = {TPM2_NO};
    struct tpm_name name;
    TRY(tpm_public_name(key, &name));
    *policy = (TPM2B_DIGEST)EMPTY_POLICY;
    return digest_step(TPM2_CC_PolicyDuplicationSelect, VIEW(name), ARRAY_VIEW(include_object),
                       policy);
}

/* An imported key can claim any attributes. Only these show that the TPM made it, and where. */
static CK_RV keep_creation(struct tpm_job *job, struct tpm_seed *out)
{
    TPM2B_CREATION_DATA data = {0};
    TPMT_TK_CREATION ticket = {0};
    out->size = 0;
    TRY(command_check(job, Tss2_Sys_Create_Complete(job->sys, NULL, NULL, &data, NULL, &ticket)));
    TRY(command_check(
        job, Tss2_MU_TPM2B_CREATION_DATA_Marshal(&data, out->data, sizeof out->data, &out->size)));
    return command_check(
        job, Tss2_MU_TPMT_TK_CREATION_Marshal(&ticket, out->data, sizeof out->data, &out->size));
}

static CK_RV create_parent(struct tpm_job *job, struct tpm_escrow *escrow)
{
    const struct tpm_recipe p256 = {.type = TPM_TYPE_EC, .curve = CURVE_P256};
    const struct tpm_recipe rsa = {TPM_TYPE_RSA, 2048, RSA_DEFAULT_EXPONENT, CURVE_NONE};
    TPM2B_PUBLIC template = {0};
    describe_recipe(tpm_chip_has_curve(&job->tpm->chip, CURVE_P256) ? &p256 : &rsa,
                    &template.publicArea);
    make_storage_key(&template.publicArea, OWN_STORAGE_KEY);
    TRY(digest_duplication(&escrow->key, &template.publicArea.authPolicy));
    TRY(job_create(job, &template, NULL, NO_BYTES, &escrow->parent));
    return keep_creation(job, &escrow->creation);
}

static CK_RV duplicate(struct tpm_job *job, const struct entity *parent, const struct entity *key,
                       struct tpm_escrow *escrow)
{
    static const TPMT_SYM_DEF_OBJECT no_inner_wrapper = {.algorithm = TPM2_ALG_NULL};
    TPM2B_NAME names[2];
    names[0].size = copy_sized(names[0].name, VIEW(parent->name));
    names[1].size = copy_sized(names[1].name, VIEW(key->name));
    TRY(policy_step(job, Tss2_Sys_PolicyDuplicationSelect_Prepare(job->sys, job->policy.handle,
                                                                  &names[0], &names[1], TPM2_NO)));
    const struct command command = {.purpose = "make a copy for the escrow key",
                                    {WITH_SESSION(parent, &job->policy, NULL), NAMED(key)}};
    TRY(command_send(job, &command,
                     Tss2_Sys_Duplicate_Prepare(job->sys, parent->handle, key->handle, NULL,
                                                &no_inner_wrapper)));
    TPM2B_PRIVATE copy = {0};
    TPM2B_ENCRYPTED_SECRET seed = {0};
    TRY(command_check(job, Tss2_Sys_Duplicate_Complete(job->sys, NULL, &copy, &seed)));
    escrow->seed.size = 0;
    TRY(command_check(job, Tss2_MU_TPM2B_ENCRYPTED_SECRET_Marshal(&seed, escrow->seed.data,
                                                                  sizeof escrow->seed.data,
                                                                  &escrow->seed.size)));
    return private_area_write(&copy, &escrow->duplicate);
}

static CK_RV create_job(struct tpm_job *job, void *context)
{
    struct tpm_escrow *escrow = context;
    struct entity parent;
    struct entity key;
    TRY(create_parent(job, escrow));
    TRY(job_start_policy(job));
    TRY(job_load(job, &escrow->parent, NULL, &parent));
    TRY(job_load_external(job, &escrow->key, &key));
    return duplicate(job, &parent, &key, escrow);
}

CK_RV tpm_escrow_check_chip(const struct tpm_chip *chip)
{
    if (chip->abilities & TPM_LACKS_DUPLICATION_SELECT)
        return FAIL(CKR_FUNCTION_NOT_SUPPORTED,
                    "this TPM cannot make a token with escrow, for lack of the command "
                    "TPM2_PolicyDuplicationSelect; to outlive it, a key must be made elsewhere and "
                    "imported");
    return CKR_OK;
}

CK_RV tpm_escrow_create(struct tpm *tpm, const struct public_key *key, struct tpm_escrow *out)
{
    TPM2B_PUBLIC area = {0};
    TRY(tpm_escrow_check_chip(&tpm->chip));
    TRY(describe_public_key(key, &area.publicArea));
    make_storage_key(&area.publicArea, STORAGE_KEY);
    TRY(public_area_write(&area, &out->key));
    return tpm_run(tpm, create_job, out);
}

void tpm_use_escrow(struct tpm *tpm, const struct tpm_escrow *escrow)
{
    tpm->escrow_parent = escrow->parent;
}

CK_RV tpm_escrow_check(const struct tpm_public *key, const struct tpm_public *storage_key)
{
    TPM2B_PUBLIC parent;
    TPM2B_DIGEST policy;
    TRY(public_area_read(storage_key, &parent));
    TRY(digest_duplication(key, &policy));
    if (parent.publicArea.nameAlg != TPM2_ALG_SHA256 ||
        parent.publicArea.objectAttributes != OWN_STORAGE_KEY ||
        !view_equal(TPM2B_VIEW(parent.publicArea.authPolicy), TPM2B_VIEW(policy)))
        return FAIL(CKR_STORE_DAMAGED, "the token's escrow key is not the one that it was made "
                                       "with: the store has been edited; restore a backup");
    return CKR_OK;
}

bool tpm_escrow_could_cover(const struct tpm_blob *blob)
{
    TPM2B_PUBLIC area;
    return public_area_read(&blob->public_area, &area) == CKR_OK &&
           !(area.publicArea.objectAttributes & TPMA_OBJECT_FIXEDTPM);
}

bool tpm_born_under_escrow(const struct tpm_public *key)
{
    const TPMA_OBJECT born = TPMA_OBJECT_FIXEDPARENT | TPMA_OBJECT_SENSITIVEDATAORIGIN;
    TPM2B_PUBLIC area;
    return public_area_read(key, &area) == CKR_OK &&
           (area.publicArea.objectAttributes & (born | TPMA_OBJECT_FIXEDTPM)) == born;
}
