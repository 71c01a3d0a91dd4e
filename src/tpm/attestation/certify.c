/* The workstation's part of an attestation. */
#include "tpm/attestation/attestation.h"

#include "tpm/attestation/endorsement_key.h"
#include "tpm/load.h"

void tpm_statement_clear(struct tpm_statement *statement)
{
    bytes_clear(&statement->certified);
    bytes_clear(&statement->signature);
    bytes_clear(&statement->escrow.creation);
    bytes_clear(&statement->escrow.certified);
    bytes_clear(&statement->escrow.signature);
}

void tpm_credential_clear(struct tpm_credential *credential)
{
    bytes_clear(&credential->wrapped);
    bytes_clear(&credential->seed);
}

/* A primary key comes out the same each time, so nothing is kept between request and answer. */
static CK_RV make_attester(struct tpm_job *job, struct entity *out, struct tpm_public *area)
{
    TPM2B_PUBLIC template = {
        .publicArea = {
            .type = TPM2_ALG_ECC,
            .nameAlg = TPM2_ALG_SHA256,
            .objectAttributes = TPMA_OBJECT_FIXEDTPM | TPMA_OBJECT_FIXEDPARENT |
                                TPMA_OBJECT_SENSITIVEDATAORIGIN | TPMA_OBJECT_USERWITHAUTH |
                                TPMA_OBJECT_NODA | TPMA_OBJECT_RESTRICTED |
                                TPMA_OBJECT_SIGN_ENCRYPT,
            .parameters.eccDetail = {.symmetric.algorithm = TPM2_ALG_NULL,
                                     .scheme = {TPM2_ALG_ECDSA, {.ecdsa = {TPM2_ALG_SHA256}}},
                                     .curveID = TPM2_ECC_NIST_P256,
                                     .kdf.scheme = TPM2_ALG_NULL},
        }};
    TPM2B_SET(template.publicArea.unique.ecc.x, view_of_string("Holdfast attestation"));
    return job_create_endorsed(job, &template, out, area);
}

static const TPMT_SIG_SCHEME ATTESTERS_OWN = {.scheme = TPM2_ALG_NULL};

static CK_RV keep_signature(struct tpm_job *job, const TPMT_SIGNATURE *signature, struct bytes *out)
{
    uint8_t marshalled[sizeof *signature];
    size_t size = 0;
    TRY(command_check(
        job, Tss2_MU_TPMT_SIGNATURE_Marshal(signature, marshalled, sizeof marshalled, &size)));
    return bytes_set(out, view_of(marshalled, size));
}

struct certifying {
    const struct tpm_key *key;
    struct tpm_statement *out;
};

static CK_RV certify_job(struct tpm_job *job, void *context)
{
    const struct certifying *work = context;
    struct entity object;
    struct entity attester;
    TRY(job_load(job, work->key->blob, work->key->parent, &object));
    TRY(make_attester(job, &attester, &work->out->attester));

    const struct command command = {.purpose = "certify the key",
                                    .operands = {WITH_SESSION(&object, job->hmac, &work->key->auth),
                                                 WITH_NO_PASSWORD(&attester)}};
    TPM2B_ATTEST certified = {0};
    TPMT_SIGNATURE signature = {0};
    TRY(command_send(
        job, &command,
        Tss2_Sys_Certify_Prepare(job->sys, object.handle, attester.handle, NULL, &ATTESTERS_OWN)));
    TRY(command_check(job, Tss2_Sys_Certify_Complete(job->sys, &certified, &signature)));
    work->out->key = work->key->blob->public_area;
    TRY(keep_signature(job, &signature, &work->out->signature));
    return bytes_set(&work->out->certified, view_of(certified.attestationData, certified.size));
}

CK_RV tpm_certify(struct tpm *tpm, const struct tpm_key *key, struct tpm_statement *out)
{
    return tpm_run(tpm, certify_job, &(struct certifying){key, out});
}

struct certifying_creation {
    TPM2B_DIGEST hash;
    TPMT_TK_CREATION ticket;
    struct tpm_escrow_statement *out;
};

static CK_RV certify_creation_job(struct tpm_job *job, void *context)
{
    const struct certifying_creation *work = context;
    struct entity attester;
    struct entity parent;
    struct tpm_public area;
    TRY(make_attester(job, &attester, &area));
    TRY(job_parent_for(job, TPMA_OBJECT_FIXEDPARENT, &parent));

    const struct command command = {.purpose = "certify the token's storage key",
                                    .operands = {WITH_NO_PASSWORD(&attester), NAMED(&parent)}};
    TPM2B_ATTEST certified = {0};
    TPMT_SIGNATURE signature = {0};
    TRY(command_send(job, &command,
                     Tss2_Sys_CertifyCreation_Prepare(job->sys, attester.handle, parent.handle,
                                                      NULL, &work->hash, &ATTESTERS_OWN,
                                                      &work->ticket)));
    TRY(command_check(job, Tss2_Sys_CertifyCreation_Complete(job->sys, &certified, &signature)));
    TRY(keep_signature(job, &signature, &work->out->signature));
    return bytes_set(&work->out->certified, view_of(certified.attestationData, certified.size));
}

CK_RV tpm_certify_escrow(struct tpm *tpm, const struct tpm_escrow *escrow,
                         const struct tpm_public *root, struct tpm_escrow_statement *out)
{
    const struct view kept = VIEW(escrow->creation);
    struct certifying_creation work = {.out = out};
    TPM2B_CREATION_DATA data = {0};
    size_t end = 0;
    struct digest hash;
    if (Tss2_MU_TPM2B_CREATION_DATA_Unmarshal(kept.data, kept.size, &end, &data) !=
            TSS2_RC_SUCCESS ||
        Tss2_MU_TPMT_TK_CREATION_Unmarshal(kept.data, kept.size, &(size_t){end}, &work.ticket) !=
            TSS2_RC_SUCCESS)
        return FAIL(CKR_STORE_DAMAGED, "the token's escrow record is damaged; restore a backup");
    out->key = escrow->key;
    out->parent = escrow->parent.public_area;
    out->root = *root;
    TRY(bytes_set(&out->creation, view_of(kept.data + 2, end - 2)));
    TRY(hash_parts(HASH_SHA256, PARTS(VIEW(out->creation)), &hash));
    TPM2B_SET(work.hash, VIEW(hash));
    return tpm_run(tpm, certify_creation_job, &work);
}

struct opening {
    const struct public_key *endorsement;
    TPM2B_ID_OBJECT wrapped;
    TPM2B_ENCRYPTED_SECRET seed;
    struct secret *out;
};

static CK_RV open_job(struct tpm_job *job, void *context)
{
    const struct opening *work = context;
    struct entity endorsement;
    struct entity attester;
    struct tpm_public area;
    struct command command = {.purpose = "open the challenge",
                              .operands = {WITH_NO_PASSWORD(&attester)}};
    TRY(job_use_endorsement(job, work->endorsement, &endorsement, &command.operands[1]));
    TRY(make_attester(job, &attester, &area));
    const CK_RV rv = command_send(job, &command,
                                  Tss2_Sys_ActivateCredential_Prepare(job->sys, attester.handle,
                                                                      endorsement.handle,
                                                                      &work->wrapped, &work->seed));
    if (command_refused(job) && (job->rc & TPM2_RC_FMT1) && (job->rc & TPM2_RC_P))
        return FAIL(CKR_OTHER_TPM, "the TPM will not open the challenge: it is damaged, or is for "
                                   "an attestation key that is not in this TPM");
    TRY(rv);
    TPM2B_DIGEST secret = {0};
    TRY(command_check(job, Tss2_Sys_ActivateCredential_Complete(job->sys, &secret)));
    if (secret.size != sizeof work->out->data)
        return FAIL(CKR_DATA_INVALID, "the challenge was not made by 'holdfast attest challenge'");
    view_copy(work->out->data, TPM2B_VIEW(secret));
    return CKR_OK;
}

CK_RV tpm_open_credential(struct tpm *tpm, const struct public_key *endorsement,
                          const struct tpm_credential *credential, struct secret *out)
{
    struct opening work = {.endorsement = endorsement, .out = out};
    if (credential->wrapped.size > sizeof work.wrapped.credential ||
        credential->seed.size > sizeof work.seed.secret)
        return FAIL(CKR_DATA_INVALID, "the challenge is larger than any that a TPM can open");
    work.wrapped.size = copy_sized(work.wrapped.credential, VIEW(credential->wrapped));
    work.seed.size = copy_sized(work.seed.secret, VIEW(credential->seed));
    return tpm_run(tpm, open_job, &work);
}
