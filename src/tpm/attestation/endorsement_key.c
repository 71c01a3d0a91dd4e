#include "tpm/attestation/endorsement_key.h"

#include "crypto/x509/endorsement_certificate.h"
#include "tpm/attestation/attestation.h"
#include "tpm/parent.h"
#include "tpm/policy.h"
#include "tpm/session.h"

enum {
    FIRST_ISSUER_INDEX = 0x01c00100,
    MAX_ISSUER_INDICES = 8,
    NV_CHUNK_SIZE = 512, /* the least that any TPM reads at once */
};

/* The profile's "low range" has SHA-256 and AES-128, and its "high range" SHA-384 and AES-256. */
static const struct profile {
    CK_KEY_TYPE type;
    uint16_t bits;
    bool high;
    TPM2_HANDLE certificate;
    TPM2_HANDLE usual_handle;
} profiles[] = {
    {CKK_RSA, 2048, false, 0x01c00002, 0x81010001},
    {CKK_EC, 256, false, 0x01c0000a, 0x81010002},
    {CKK_EC, 384, true, 0x01c00016, 0x81010016},
    {CKK_RSA, 3072, true, 0x01c0001c, 0x8101001c},
};

static const uint8_t high_policy[] = {
    0xb2, 0x6e, 0x7d, 0x28, 0xd1, 0x1a, 0x50, 0xbc, 0x53, 0xd8, 0x82, 0xbc, 0xf5, 0xfd, 0x3a, 0x1a,
    0x07, 0x41, 0x48, 0xbb, 0x35, 0xd3, 0xb4, 0xe4, 0xcb, 0x1c, 0x0a, 0xd9, 0xbd, 0xe4, 0x19, 0xca,
    0xcb, 0x47, 0xba, 0x09, 0x69, 0x96, 0x46, 0x15, 0x0f, 0x9f, 0xc0, 0x00, 0xf3, 0xf8, 0x0e, 0x12,
};

static CK_RV find_profile(const struct public_key *key, const struct profile **out)
{
    for (size_t i = 0; i < LENGTH(profiles); i++) {
        *out = &profiles[i];
        if (profiles[i].type == key->type && profiles[i].bits == public_key_bits(key) &&
            (key->type != CKK_RSA || key->exponent == RSA_DEFAULT_EXPONENT))
            return CKR_OK;
    }
    return FAIL(CKR_DATA_INVALID, "the endorsement key is not RSA-2048, RSA-3072, P-256 or P-384");
}

static CK_RV make_template(const struct profile *profile, const struct public_key *key,
                           TPM2B_PUBLIC *out)
{
    const TPMT_SYM_DEF_OBJECT cipher = {
        TPM2_ALG_AES, {.aes = profile->high ? 256 : 128}, {.aes = TPM2_ALG_CFB}};
    const uint16_t zeros = profile->high ? 0 : (uint16_t)(profile->bits / 8);
    memset(out, 0, sizeof *out);
    TPMT_PUBLIC *area = &out->publicArea;
    area->nameAlg = profile->high ? TPM2_ALG_SHA384 : TPM2_ALG_SHA256;
    area->objectAttributes = TPMA_OBJECT_FIXEDTPM | TPMA_OBJECT_FIXEDPARENT |
                             TPMA_OBJECT_SENSITIVEDATAORIGIN | TPMA_OBJECT_ADMINWITHPOLICY |
                             TPMA_OBJECT_RESTRICTED | TPMA_OBJECT_DECRYPT |
                             (profile->high ? TPMA_OBJECT_USERWITHAUTH : 0);
    if (profile->type == CKK_RSA) {
        area->type = TPM2_ALG_RSA;
        area->parameters.rsaDetail =
            (TPMS_RSA_PARMS){cipher, {.scheme = TPM2_ALG_NULL}, profile->bits, 0};
        area->unique.rsa.size = zeros;
    } else {
        area->type = TPM2_ALG_ECC;
        area->parameters.eccDetail = (TPMS_ECC_PARMS){
            cipher, {.scheme = TPM2_ALG_NULL}, curve_to_tpm(key->curve), {.scheme = TPM2_ALG_NULL}};
        area->unique.ecc.x.size = area->unique.ecc.y.size = zeros;
    }
    const struct entity hierarchy = entity_of_handle(TPM2_RH_ENDORSEMENT);
    if (!profile->high)
        return digest_secret(&hierarchy.name, &area->authPolicy);
    TPM2B_SET(area->authPolicy, ARRAY_VIEW(high_policy));
    return CKR_OK;
}

CK_RV endorsement_area(const struct public_key *key, TPM2B_PUBLIC *out)
{
    const struct profile *profile;
    TRY(find_profile(key, &profile));
    TRY(make_template(profile, key, out));
    if (key->type == CKK_RSA)
        TPM2B_SET(out->publicArea.unique.rsa, VIEW(*key));
    else
        point_to_tpm(key, &out->publicArea.unique.ecc);
    return CKR_OK;
}

static CK_RV locked_hierarchy_or(const struct tpm_job *job, CK_RV rv)
{
    if (command_failed_with(job, TPM2_RC_BAD_AUTH) || command_failed_with(job, TPM2_RC_HIERARCHY))
        return FAIL(CKR_NO_PERMISSION, "attestation needs the TPM's endorsement hierarchy, which "
                                       "has a password here, or is switched off");
    return rv;
}

CK_RV job_create_endorsed(struct tpm_job *job, const TPM2B_PUBLIC *template, struct entity *out,
                          struct tpm_public *area)
{
    const CK_RV rv = job_create_primary(job, TPM2_RH_ENDORSEMENT, template, out, area);
    return locked_hierarchy_or(job, rv);
}

static bool holds(const struct tpm_public *area, const struct public_key *key)
{
    struct public_key found;
    return area->size > 0 && tpm_public_key(area, &found) == CKR_OK &&
           public_key_equal(&found, key);
}

static CK_RV find_or_make(struct tpm_job *job, const struct public_key *key, struct entity *out,
                          struct tpm_public *area)
{
    const struct profile *profile;
    TRY(find_profile(key, &profile));
    TRY(job_read_public(job, profile->usual_handle, area));
    if (holds(area, key)) {
        out->handle = profile->usual_handle;
        return tpm_public_name(area, &out->name);
    }
    TPM2B_PUBLIC template;
    TRY(make_template(profile, key, &template));
    const CK_RV rv = job_create_endorsed(job, &template, out, area);
    if (rv == CKR_OK ? holds(area, key) : rv != CKR_DEVICE_ERROR || !command_refused(job))
        return rv;
    return FAIL(CKR_OTHER_TPM, "the challenge is for another TPM: this one does not have the "
                               "endorsement key that it names");
}

CK_RV job_use_endorsement(struct tpm_job *job, const struct public_key *key, struct entity *entity,
                          struct operand *out)
{
    struct tpm_public area;
    struct tpm_traits traits;
    TRY(find_or_make(job, key, entity, &area));
    TRY(tpm_public_traits(&area, &traits));
    *out = (struct operand)WITH_NO_PASSWORD(entity);
    if (!traits.wants_proof)
        return CKR_OK;
    const struct entity hierarchy = entity_of_handle(TPM2_RH_ENDORSEMENT);
    out->session = &job->policy;
    TRY(job_start_policy(job));
    const CK_RV rv = policy_secret(job, &hierarchy, &(struct tpm_auth){0});
    return locked_hierarchy_or(job, rv);
}

/* Appends nothing if the index is not there, or has not been written. */
static CK_RV read_index(struct tpm_job *job, TPM2_HANDLE index, struct bytes *out)
{
    TPM2B_NV_PUBLIC described = {0};
    const CK_RV rv = command_send(job, &(struct command){.purpose = "find its certificate"},
                                  Tss2_Sys_NV_ReadPublic_Prepare(job->sys, index));
    if (command_failed_with(job, TPM2_RC_HANDLE)) {
        failure_forget();
        return CKR_OK;
    }
    TRY(rv);
    TRY(command_check(job, Tss2_Sys_NV_ReadPublic_Complete(job->sys, &described, NULL)));
    const TPMA_NV flags = described.nvPublic.attributes;
    const size_t size = flags & TPMA_NV_WRITTEN ? described.nvPublic.dataSize : 0;
    const struct entity reader = entity_of_handle(flags & TPMA_NV_AUTHREAD ? index : TPM2_RH_OWNER);
    const struct command command = {.purpose = "read its certificate",
                                    .operands = {WITH_NO_PASSWORD(&reader)}};
    for (size_t at = 0; at < size; at += NV_CHUNK_SIZE) {
        const size_t wanted = size - at < NV_CHUNK_SIZE ? size - at : NV_CHUNK_SIZE;
        TPM2B_MAX_NV_BUFFER chunk = {0};
        TRY(command_send(job, &command,
                         Tss2_Sys_NV_Read_Prepare(job->sys, reader.handle, index, (uint16_t)wanted,
                                                  (uint16_t)at)));
        TRY(command_check(job, Tss2_Sys_NV_Read_Complete(job->sys, &chunk)));
        TRY(bytes_append(out, TPM2B_VIEW(chunk)));
    }
    return CKR_OK;
}

static CK_RV chain_job(struct tpm_job *job, void *context)
{
    AUTO(bytes) chain = {0};
    for (size_t i = 0; i < LENGTH(profiles) && chain.size == 0; i++) {
        AUTO(bytes) stored = {0};
        TRY(read_index(job, profiles[i].certificate, &stored));
        TRY(endorsement_chain_append(&chain, VIEW(stored)));
    }
    /* A certificate may run on from one of these indices into the next. */
    AUTO(bytes) issuers = {0};
    for (uint32_t i = 0; i < MAX_ISSUER_INDICES && chain.size > 0; i++) {
        const size_t before = issuers.size;
        TRY(read_index(job, FIRST_ISSUER_INDEX + i, &issuers));
        if (issuers.size == before)
            break;
    }
    TRY(endorsement_chain_append(&chain, VIEW(issuers)));
    return bytes_append(context, VIEW(chain));
}

CK_RV tpm_endorsement_chain(struct tpm *tpm, struct bytes *chain)
{
    return tpm_run_bare(tpm, chain_job, chain);
}
