#include "tpm/authorization/binding.h"

#include <stdio.h>

#include "boot/pcr_signature.h"
#include "tpm/authorization/binding_policy.h"
#include "tpm/create.h"
#include "tpm/load.h"
#include "tpm/policy.h"

enum {
    SIGNED_PCRS = 1 << SIGNED_PCR
};

bool tpm_is_bound(const struct tpm_binding *binding)
{
    return binding->pcrs != 0 || binding->key.size > 0;
}

bool tpm_binding_equal(const struct tpm_binding *a, const struct tpm_binding *b)
{
    return a->pcrs == b->pcrs && view_equal(VIEW(a->values), VIEW(b->values)) &&
           view_equal(VIEW(a->key), VIEW(b->key));
}

/* Where the value of `pcr` stands among those of `pcrs`. */
static size_t offset_of(uint32_t pcrs, uint32_t pcr)
{
    return PCR_SIZE * (size_t)__builtin_popcount(pcrs & ((UINT32_C(1) << pcr) - 1));
}

struct view tpm_binding_value(const struct tpm_binding *binding, uint32_t pcr)
{
    if (pcr >= PCR_COUNT || !(binding->pcrs >> pcr & 1))
        return NO_BYTES;
    return view_of(binding->values.data + offset_of(binding->pcrs, pcr), PCR_SIZE);
}

CK_RV tpm_binding_key(const struct tpm_binding *binding, struct public_key *out)
{
    TRY(tpm_public_key(&binding->key, out));
    if (out->type != CKK_RSA)
        return FAIL(CKR_STORE_DAMAGED, "the token's PCR key is damaged; restore a backup");
    return CKR_OK;
}

static CK_RV check_record(const struct tpm_binding *binding)
{
    if (binding->pcrs > ALL_PCRS || binding->values.size != offset_of(binding->pcrs, PCR_COUNT))
        return FAIL(CKR_STORE_DAMAGED, "the token's boot binding is damaged; restore a backup");
    return CKR_OK;
}

static TPML_PCR_SELECTION selection_of(uint32_t pcrs)
{
    return (TPML_PCR_SELECTION){
        .count = 1,
        .pcrSelections = {{TPM2_ALG_SHA256,
                           PCR_COUNT / 8,
                           {(uint8_t)pcrs, (uint8_t)(pcrs >> 8), (uint8_t)(pcrs >> 16)}}},
    };
}

static CK_RV digest_pcrs(uint32_t pcrs, const struct pcr_values *values, TPM2B_DIGEST *policy)
{
    const TPML_PCR_SELECTION selection = selection_of(pcrs);
    uint8_t marshalled[sizeof selection];
    size_t size = 0;
    struct digest digest;
    if (Tss2_MU_TPML_PCR_SELECTION_Marshal(&selection, marshalled, sizeof marshalled, &size) !=
        TSS2_RC_SUCCESS)
        return CKR_FUNCTION_FAILED;
    TRY(hash_parts(HASH_SHA256, PARTS(VIEW(*values)), &digest));
    return digest_step(TPM2_CC_PolicyPCR, view_of(marshalled, size), VIEW(digest), policy);
}

CK_RV digest_binding(const struct tpm_binding *binding, TPM2B_DIGEST *policy)
{
    struct tpm_name name;
    TRY(check_record(binding));
    if (binding->key.size > 0) {
        TRY(tpm_public_name(&binding->key, &name));
        TRY(digest_named_step(TPM2_CC_PolicyAuthorize, &name, NO_BYTES, policy));
    }
    return binding->pcrs != 0 ? digest_pcrs(binding->pcrs, &binding->values, policy) : CKR_OK;
}

/* A TPM gives the lowest of those asked for, up to eight at a time. */
static CK_RV read_pcrs(struct tpm_job *job, uint32_t pcrs, struct pcr_values *out)
{
    out->size = 0;
    while (pcrs != 0) {
        const TPML_PCR_SELECTION selection = selection_of(pcrs);
        TPML_DIGEST values = {0};
        TRY(command_send(job, &(struct command){.purpose = "show its PCRs"},
                         Tss2_Sys_PCR_Read_Prepare(job->sys, &selection)));
        TRY(command_check(job, Tss2_Sys_PCR_Read_Complete(job->sys, NULL, NULL, &values)));
        if (values.count == 0)
            return FAIL(CKR_WRONG_BOOT_STATE, "the TPM keeps no SHA-256 PCRs; turn that bank on in "
                                              "the firmware's settings");
        for (uint32_t i = 0; i < values.count; i++, pcrs &= pcrs - 1) {
            if (pcrs == 0 || values.digests[i].size != PCR_SIZE)
                return command_bad_reply(job);
            out->size += copy_sized(out->data + out->size, TPM2B_VIEW(values.digests[i]));
        }
    }
    return CKR_OK;
}

static CK_RV explain_difference(uint32_t differing)
{
    const uint32_t first = (uint32_t)__builtin_ctz(differing);
    char others[PCR_COUNT * sizeof ", 23"] = "";
    size_t used = 0;
    for (uint32_t pcr = first + 1; pcr < PCR_COUNT; pcr++)
        if (differing >> pcr & 1)
            used += (size_t)snprintf(others + used, sizeof others - used, "%s%u",
                                     used > 0 ? ", " : "", pcr);
    return FAIL(CKR_WRONG_BOOT_STATE,
                "%s has changed since the token was bound%s%s, unless it was bound ahead of an "
                "update. Most likely %s; if you expected that, run `holdfast bind` with the "
                "recovery code, and if not, first find out what was booted",
                pcr_title(first).text, used > 0 ? ", and so has PCR " : "", others,
                pcr_likely_cause(first));
}

static CK_RV check_values(struct tpm_job *job, const struct tpm_binding *binding)
{
    struct tpm_binding now = {.pcrs = binding->pcrs};
    uint32_t differing = 0;
    TRY(check_record(binding));
    TRY(read_pcrs(job, now.pcrs, &now.values));
    for (uint32_t pcr = 0; pcr < PCR_COUNT; pcr++)
        if (!view_equal(tpm_binding_value(binding, pcr), tpm_binding_value(&now, pcr)))
            differing |= UINT32_C(1) << pcr;
    return differing != 0 ? explain_difference(differing) : CKR_OK;
}

/* The present value of SIGNED_PCR, the policy that asks for it, and the key's signature on that. */
struct approval {
    struct pcr_values value;
    TPM2B_DIGEST policy;
    TPMT_SIGNATURE signature;
};

static CK_RV check_state(struct tpm_job *job, const struct tpm_binding *binding,
                         struct approval *out)
{
    struct public_key key;
    AUTO(bytes) signature = {0};
    *out = (struct approval){.policy = EMPTY_POLICY};
    TRY(check_values(job, binding));
    if (binding->key.size == 0)
        return CKR_OK;
    TRY(tpm_binding_key(binding, &key));
    TRY(read_pcrs(job, SIGNED_PCRS, &out->value));
    TRY(digest_pcrs(SIGNED_PCRS, &out->value, &out->policy));
    TRY(pcr_signature_find((struct signed_policy){&key, TPM2B_VIEW(out->policy)}, &signature));
    out->signature = (TPMT_SIGNATURE){TPM2_ALG_RSASSA, {.rsassa.hash = TPM2_ALG_SHA256}};
    TPM2B_SET(out->signature.signature.rsassa.sig, VIEW(signature));
    return CKR_OK;
}

static CK_RV policy_pcrs(struct tpm_job *job, uint32_t pcrs, const struct pcr_values *values)
{
    const TPML_PCR_SELECTION selection = selection_of(pcrs);
    struct digest digest;
    TPM2B_DIGEST expected;
    TRY(hash_parts(HASH_SHA256, PARTS(VIEW(*values)), &digest));
    TPM2B_SET(expected, VIEW(digest));
    return policy_step(
        job, Tss2_Sys_PolicyPCR_Prepare(job->sys, job->policy.handle, &expected, &selection));
}

static CK_RV policy_approved(struct tpm_job *job, const struct tpm_public *key,
                             const struct approval *approval)
{
    struct entity signer;
    struct digest digest;
    TPM2B_DIGEST message;
    TPM2B_NAME name;
    TPMT_TK_VERIFIED ticket = {0};
    TRY(hash_parts(HASH_SHA256, PARTS(TPM2B_VIEW(approval->policy)), &digest));
    TPM2B_SET(message, VIEW(digest));
    TRY(job_load_external(job, key, &signer));
    TRY(command_send(
        job, &(struct command){.purpose = "check the signature of the boot state"},
        Tss2_Sys_VerifySignature_Prepare(job->sys, signer.handle, &message, &approval->signature)));
    TRY(command_check(job, Tss2_Sys_VerifySignature_Complete(job->sys, &ticket)));
    job_drop_temporary(job, signer.handle);

    name.size = copy_sized(name.name, VIEW(signer.name));
    TRY(policy_pcrs(job, SIGNED_PCRS, &approval->value));
    return policy_step(job,
                       Tss2_Sys_PolicyAuthorize_Prepare(job->sys, job->policy.handle,
                                                        &approval->policy, NULL, &name, &ticket));
}

CK_RV policy_binding(struct tpm_job *job, const struct tpm_binding *binding)
{
    struct approval approval;
    TRY(check_state(job, binding, &approval));
    if (binding->key.size > 0)
        TRY(policy_approved(job, &binding->key, &approval));
    return binding->pcrs != 0 ? policy_pcrs(job, binding->pcrs, &binding->values) : CKR_OK;
}

static CK_RV check_job(struct tpm_job *job, void *context)
{
    const struct tpm_binding *const *binding = context;
    struct approval approval;
    return check_state(job, *binding, &approval);
}

CK_RV tpm_binding_check(struct tpm *tpm, const struct tpm_binding *binding)
{
    return tpm_is_bound(binding) ? tpm_run_bare(tpm, check_job, &binding) : CKR_OK;
}

static CK_RV create_job(struct tpm_job *job, void *context)
{
    struct tpm_binding *binding = context;
    struct entity signer;
    struct pcr_values signed_value;
    TRY(read_pcrs(job, binding->pcrs, &binding->values));
    if (binding->key.size == 0)
        return CKR_OK;
    /* With no SHA-256 bank, no file of signatures could ever open the token. */
    TRY(read_pcrs(job, SIGNED_PCRS, &signed_value));
    const CK_RV rv = job_load_external(job, &binding->key, &signer);
    if (rv == CKR_KEY_SIZE_RANGE)
        return FAIL(rv, "this TPM cannot check the signatures of that PCR key; every TPM takes "
                        "one that `openssl genrsa 2048` makes");
    return rv;
}

/* For signing alone, since some chips take no key with two uses. */
static CK_RV describe_signer(const struct public_key *key, struct tpm_public *out)
{
    TPM2B_PUBLIC area = {0};
    if (key->type != CKK_RSA)
        return FAIL(CKR_KEY_SIZE_RANGE, "a PCR key must be an RSA key");
    TRY(describe_public_key(key, &area.publicArea));
    area.publicArea.objectAttributes = TPMA_OBJECT_USERWITHAUTH | TPMA_OBJECT_SIGN_ENCRYPT;
    return public_area_write(&area, out);
}

static CK_RV check_chip_takes_pcr_key(struct tpm *tpm)
{
    struct tpm_chip chip;
    TRY(tpm_probe(tpm, &chip));
    if (chip.abilities & TPM_LACKS_POLICY_AUTHORIZE)
        return FAIL(CKR_FUNCTION_NOT_SUPPORTED,
                    "this TPM cannot follow a PCR key, for lack of the command "
                    "TPM2_PolicyAuthorize; bind with --pcrs alone");
    return CKR_OK;
}

CK_RV tpm_binding_create(struct tpm *tpm, uint32_t pcrs, const struct public_key *key,
                         struct tpm_binding *out)
{
    *out = (struct tpm_binding){.pcrs = pcrs & ALL_PCRS};
    if (key) {
        TRY(check_chip_takes_pcr_key(tpm));
        TRY(describe_signer(key, &out->key));
    }
    return tpm_run_bare(tpm, create_job, out);
}
