#include "tpm/attestation/endorsement_key.h"

#include "base/text.h"
#include "crypto/x509/endorsement_bundle.h"
#include "crypto/x509/endorsement_certificate.h"
#include "tpm/attestation/attestation.h"
#include "tpm/parent.h"
#include "tpm/policy.h"
#include "tpm/session.h"

#define FIRST_ENDORSEMENT_HANDLE UINT32_C(0x81010000)
#define LAST_ENDORSEMENT_HANDLE UINT32_C(0x8101ffff)

enum {
    FIRST_ISSUER_INDEX = 0x01c00100,
    MAX_ISSUER_INDICES = 8,
    MAX_ENDORSEMENT_HANDLES = 16,
    NV_CHUNK_SIZE = 512, /* the least that any TPM reads at once */
};

/*
 * The profile's "low range" has a nonce, and its "high range" lets the key be used with no policy.
 */
static const struct profile {
    CK_KEY_TYPE type;
    uint16_t bits;
    enum hash hash;
    TPM2_HANDLE certificate; /* these three are NV indices */
    TPM2_HANDLE template;
    TPM2_HANDLE nonce; /* 0 in the high range */
} profiles[] = {
    {CKK_RSA, 2048, HASH_SHA256, 0x01c00002, 0x01c00004, 0x01c00003},
    {CKK_EC, 256, HASH_SHA256, 0x01c0000a, 0x01c0000c, 0x01c0000b},
    {CKK_EC, 384, HASH_SHA384, 0x01c00016, 0x01c00017, 0},
    {CKK_RSA, 3072, HASH_SHA384, 0x01c0001c, 0x01c0001d, 0},
    {CKK_EC, 256, HASH_SHA256, 0x01c00014, 0x01c00015, 0},
    {CKK_RSA, 2048, HASH_SHA256, 0x01c00012, 0x01c00013, 0},
    {CKK_EC, 521, HASH_SHA512, 0x01c00018, 0x01c00019, 0},
    {CKK_RSA, 4096, HASH_SHA384, 0x01c0001e, 0x01c0001f, 0},
};

/* The profile's "PolicyB". */
static const char *const high_policies[] = {
    [HASH_SHA256] = "ca3d0a99a2b93906f7a3342414efcfb3a385d44cd1fd459089d19b5071c0b7a0",
    [HASH_SHA384] = "b26e7d28d11a50bc53d882bcf5fd3a1a074148bb35d3b4e4cb1c0ad9bde419ca"
                    "cb47ba09699646150f9fc000f3f80e12",
    [HASH_SHA512] = "b8221ca69e8550a4914de3faa6a18c072cc01208073a928d5d66d59ef79e49a4"
                    "29c41a6b269571d57edb25fbdb1838425608b413cd616a5f6db5b6071af99bea",
};

static bool suits(const struct profile *profile, const struct public_key *key)
{
    return profile->type == key->type && profile->bits == public_key_bits(key) &&
           (key->type != CKK_RSA || key->exponent == RSA_DEFAULT_EXPONENT);
}

/* In the low range a template has a nonce, padded with zeros, where the key will be. */
static void set_nonce(const struct profile *profile, struct view nonce, TPMT_PUBLIC *area)
{
    const uint16_t size = (uint16_t)(profile->bits / 8);
    TPMU_PUBLIC_ID *unique = &area->unique;
    memset(unique, 0, sizeof *unique);
    nonce.size = nonce.size < size ? nonce.size : size;
    if (area->type == TPM2_ALG_RSA) {
        view_copy(unique->rsa.buffer, nonce);
        unique->rsa.size = size;
    } else {
        view_copy(unique->ecc.x.buffer, nonce);
        unique->ecc.x.size = unique->ecc.y.size = size;
    }
}

static CK_RV standard_template(const struct profile *profile, const struct public_key *key,
                               TPM2B_PUBLIC *out)
{
    const TPMT_SYM_DEF_OBJECT cipher = {
        TPM2_ALG_AES, {.aes = profile->hash == HASH_SHA256 ? 128 : 256}, {.aes = TPM2_ALG_CFB}};
    memset(out, 0, sizeof *out);
    TPMT_PUBLIC *area = &out->publicArea;
    area->nameAlg = hash_to_tpm(profile->hash);
    area->objectAttributes = TPMA_OBJECT_FIXEDTPM | TPMA_OBJECT_FIXEDPARENT |
                             TPMA_OBJECT_SENSITIVEDATAORIGIN | TPMA_OBJECT_ADMINWITHPOLICY |
                             TPMA_OBJECT_RESTRICTED | TPMA_OBJECT_DECRYPT;
    if (profile->type == CKK_RSA) {
        area->type = TPM2_ALG_RSA;
        area->parameters.rsaDetail =
            (TPMS_RSA_PARMS){cipher, {.scheme = TPM2_ALG_NULL}, profile->bits, 0};
    } else {
        area->type = TPM2_ALG_ECC;
        area->parameters.eccDetail = (TPMS_ECC_PARMS){
            cipher, {.scheme = TPM2_ALG_NULL}, curve_to_tpm(key->curve), {.scheme = TPM2_ALG_NULL}};
    }
    if (profile->nonce != 0) {
        const struct entity hierarchy = entity_of_handle(TPM2_RH_ENDORSEMENT);
        set_nonce(profile, NO_BYTES, area);
        area->authPolicy = (TPM2B_DIGEST)EMPTY_POLICY;
        return digest_secret(&hierarchy.name, &area->authPolicy);
    }
    area->objectAttributes |= TPMA_OBJECT_USERWITHAUTH;
    area->authPolicy.size = (uint16_t)hash_size(profile->hash);
    return text_unhex(view_of_string(high_policies[profile->hash]), area->authPolicy.buffer)
               ? CKR_OK
               : CKR_FUNCTION_FAILED;
}

/* Keys of one size have the same hash and cipher in either range, so the first profile serves. */
CK_RV endorsement_area(const struct public_key *key, TPM2B_PUBLIC *out)
{
    const struct profile *profile = profiles;
    while (profile < profiles + LENGTH(profiles) && !suits(profile, key))
        profile++;
    if (profile == profiles + LENGTH(profiles))
        return FAIL(CKR_DATA_INVALID, "the endorsement key is not RSA-2048, RSA-3072, RSA-4096, "
                                      "P-256, P-384 or P-521");
    TRY(standard_template(profile, key, out));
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

static bool holds(const struct tpm_public *area, const struct public_key *key)
{
    struct public_key found;
    return area->size > 0 && tpm_public_key(area, &found) == CKR_OK &&
           public_key_equal(&found, key);
}

/* The key that is wanted, and what has been found of it. */
struct search {
    const struct public_key *key;
    bool found;
    struct entity entity;
    struct tpm_public area;
};

static CK_RV look_among_persistent(struct tpm_job *job, struct search *search)
{
    TPMS_CAPABILITY_DATA listed = {0};
    TRY(command_send(job, &(struct command){.purpose = "list its keys"},
                     Tss2_Sys_GetCapability_Prepare(job->sys, TPM2_CAP_HANDLES,
                                                    FIRST_ENDORSEMENT_HANDLE,
                                                    MAX_ENDORSEMENT_HANDLES)));
    TRY(command_check(job, Tss2_Sys_GetCapability_Complete(job->sys, NULL, &listed)));
    if (listed.capability != TPM2_CAP_HANDLES)
        return command_bad_reply(job);
    const TPML_HANDLE *handles = &listed.data.handles;
    for (uint32_t i = 0; i < handles->count && handles->handle[i] <= LAST_ENDORSEMENT_HANDLE; i++) {
        TRY(job_read_public(job, handles->handle[i], &search->area));
        search->found = holds(&search->area, search->key);
        search->entity.handle = handles->handle[i];
        if (search->found)
            return tpm_public_name(&search->area, &search->entity.name);
    }
    return CKR_OK;
}

static CK_RV try_template(struct tpm_job *job, const TPM2B_PUBLIC *template, struct search *search)
{
    const CK_RV rv = job_create_endorsed(job, template, &search->entity, &search->area);
    if (rv == CKR_DEVICE_ERROR && command_refused(job)) {
        failure_forget();
        return CKR_OK;
    }
    TRY(rv);
    search->found = holds(&search->area, search->key);
    if (!search->found)
        job_drop_temporary(job, search->entity.handle);
    return CKR_OK;
}

/* The chip's maker may have left a template or a nonce in NV, which then comes first. */
static CK_RV try_profile(struct tpm_job *job, const struct profile *profile, struct search *search)
{
    AUTO(bytes) stored = {0};
    AUTO(bytes) nonce = {0};
    TPM2B_PUBLIC standard;
    TPM2B_PUBLIC makers = {0};
    TRY(standard_template(profile, search->key, &standard));
    TRY(read_index(job, profile->template, &stored));
    if (profile->nonce != 0)
        TRY(read_index(job, profile->nonce, &nonce));
    if (stored.size == 0 || Tss2_MU_TPMT_PUBLIC_Unmarshal(stored.data, stored.size, NULL,
                                                          &makers.publicArea) != TSS2_RC_SUCCESS)
        makers = standard;
    if (nonce.size > 0)
        set_nonce(profile, VIEW(nonce), &makers.publicArea);
    if (stored.size > 0 || nonce.size > 0)
        TRY(try_template(job, &makers, search));
    return search->found ? CKR_OK : try_template(job, &standard, search);
}

static CK_RV certifies(struct tpm_job *job, const struct profile *profile,
                       const struct public_key *key, bool *out)
{
    AUTO(bytes) stored = {0};
    AUTO(bytes) chain = {0};
    struct endorsement endorsement;
    TRY(read_index(job, profile->certificate, &stored));
    TRY(bundle_append(&chain, VIEW(stored)));
    *out = chain.size > 0 && endorsement_read(VIEW(chain), &endorsement) == CKR_OK &&
           public_key_equal(&endorsement.key, key);
    failure_forget();
    return CKR_OK;
}

/* Making a key can take 20 seconds, so the profile that has its certificate goes first. */
static CK_RV find_or_make(struct tpm_job *job, struct search *search)
{
    const struct profile *certified = NULL;
    search->found = false;
    TRY(look_among_persistent(job, search));
    for (size_t i = 0; i < LENGTH(profiles) && !search->found && !certified; i++) {
        bool has_certificate = false;
        if (suits(&profiles[i], search->key))
            TRY(certifies(job, &profiles[i], search->key, &has_certificate));
        certified = has_certificate ? &profiles[i] : NULL;
    }
    if (certified)
        TRY(try_profile(job, certified, search));
    for (size_t i = 0; i < LENGTH(profiles) && !search->found; i++)
        if (&profiles[i] != certified && suits(&profiles[i], search->key))
            TRY(try_profile(job, &profiles[i], search));
    if (search->found)
        return CKR_OK;
    if (certified)
        return FAIL(
            CKR_OTHER_TPM,
            "this TPM holds the certificate at 0x%08x, but no template, standard or stored, "
            "gives its endorsement key; a firmware update can change that key, and the "
            "chip's maker then issues a new certificate for --certificate",
            certified->certificate);
    return FAIL(CKR_OTHER_TPM, "the endorsement certificate is for another TPM: this one "
                               "has neither that certificate nor its key");
}

static CK_RV unusual_job(struct tpm_job *job, void *context)
{
    struct search *search = context;
    TPM2B_PUBLIC usual;
    TPM2B_PUBLIC found;
    TRY(endorsement_area(search->key, &usual));
    TRY(find_or_make(job, search));
    TRY(public_area_read(&search->area, &found));
    if (found.publicArea.nameAlg == usual.publicArea.nameAlg &&
        found.publicArea.parameters.asymDetail.symmetric.keyBits.aes ==
            usual.publicArea.parameters.asymDetail.symmetric.keyBits.aes)
        search->area.size = 0;
    return CKR_OK;
}

CK_RV tpm_unusual_endorsement(struct tpm *tpm, const struct public_key *key, struct tpm_public *out)
{
    struct search search = {.key = key};
    TRY(tpm_run_bare(tpm, unusual_job, &search));
    *out = search.area;
    return CKR_OK;
}

CK_RV job_use_endorsement(struct tpm_job *job, const struct public_key *key, struct entity *entity,
                          struct operand *out)
{
    struct search search = {.key = key};
    struct tpm_traits traits;
    TRY(find_or_make(job, &search));
    TRY(tpm_public_traits(&search.area, &traits));
    *entity = search.entity;
    *out = (struct operand)WITH_NO_PASSWORD(entity);
    if (!traits.wants_proof)
        return CKR_OK;
    const struct entity hierarchy = entity_of_handle(TPM2_RH_ENDORSEMENT);
    out->session = &job->policy;
    TRY(job_start_policy(job));
    const CK_RV rv = policy_secret(job, &hierarchy, &(struct tpm_auth){0});
    return locked_hierarchy_or(job, rv);
}

static CK_RV chain_job(struct tpm_job *job, void *context)
{
    AUTO(bytes) chain = {0};
    for (size_t i = 0; i < LENGTH(profiles) && chain.size == 0; i++) {
        AUTO(bytes) stored = {0};
        TRY(read_index(job, profiles[i].certificate, &stored));
        TRY(bundle_append(&chain, VIEW(stored)));
    }
    /* A certificate may run on from one of these indices into the next. */
    AUTO(bytes) issuers = {0};
    for (uint32_t i = 0; i < MAX_ISSUER_INDICES && chain.size > 0; i++) {
        const size_t before = issuers.size;
        TRY(read_index(job, FIRST_ISSUER_INDEX + i, &issuers));
        if (issuers.size == before)
            break;
    }
    TRY(bundle_append(&chain, VIEW(issuers)));
    return bytes_append(context, VIEW(chain));
}

CK_RV tpm_endorsement_chain(struct tpm *tpm, struct bytes *chain)
{
    return tpm_run_bare(tpm, chain_job, chain);
}
