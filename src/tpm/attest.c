/* The workstation's part of an attestation. */
#include "tpm/attest.h"

#include "tpm/endorsement_key.h"
#include "tpm/load.h"

void tpm_statement_clear(struct tpm_statement *statement)
{
    bytes_clear(&statement->certified);
    bytes_clear(&statement->signature);
}

void tpm_credential_clear(struct tpm_credential *credential)
{
    bytes_clear(&credential->wrapped);
    bytes_clear(&credential->seed);
}

/* A primary key comes out the same each time, so nothing is kept between request and answer. */
static CK_RV make_attester(struct call *call, struct entity *out, struct tpm_public *area)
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
    return call_create_endorsed(call, &template, out, area);
}

struct certifying {
    const struct tpm_key *key;
    struct tpm_statement *out;
};

static CK_RV certify_job(struct call *call, void *context)
{
    static const TPMT_SIG_SCHEME attesters_own = {.scheme = TPM2_ALG_NULL};
    const struct certifying *job = context;
    struct entity object;
    struct entity attester;
    TRY(call_load(call, job->key->blob, job->key->parent, &object));
    TRY(make_attester(call, &attester, &job->out->attester));

    const struct command command = {.purpose = "certify the key",
                                    .operands = {WITH_SESSION(&object, call->hmac, &job->key->auth),
                                                 WITH_NO_PASSWORD(&attester)}};
    TPM2B_ATTEST certified = {0};
    TPMT_SIGNATURE signature = {0};
    TRY(call_send(
        call, &command,
        Tss2_Sys_Certify_Prepare(call->sys, object.handle, attester.handle, NULL, &attesters_own)));
    TRY(call_check(call, Tss2_Sys_Certify_Complete(call->sys, &certified, &signature)));

    uint8_t marshalled[sizeof signature];
    size_t size = 0;
    TRY(call_check(
        call, Tss2_MU_TPMT_SIGNATURE_Marshal(&signature, marshalled, sizeof marshalled, &size)));
    job->out->key = job->key->blob->public_area;
    TRY(bytes_set(&job->out->signature, view_of(marshalled, size)));
    return bytes_set(&job->out->certified, view_of(certified.attestationData, certified.size));
}

CK_RV tpm_certify(struct tpm *tpm, const struct tpm_key *key, struct tpm_statement *out)
{
    return tpm_run(tpm, certify_job, &(struct certifying){key, out});
}

struct opening {
    const struct public_key *endorsement;
    TPM2B_ID_OBJECT wrapped;
    TPM2B_ENCRYPTED_SECRET seed;
    struct secret *out;
};

static CK_RV open_job(struct call *call, void *context)
{
    const struct opening *job = context;
    struct entity endorsement;
    struct entity attester;
    struct tpm_public area;
    struct command command = {.purpose = "open the challenge",
                              .operands = {WITH_NO_PASSWORD(&attester)}};
    TRY(call_use_endorsement(call, job->endorsement, &endorsement, &command.operands[1]));
    TRY(make_attester(call, &attester, &area));
    const CK_RV rv =
        call_send(call, &command,
                  Tss2_Sys_ActivateCredential_Prepare(
                      call->sys, attester.handle, endorsement.handle, &job->wrapped, &job->seed));
    if (call_refused(call) && (call->rc & TPM2_RC_FMT1) && (call->rc & TPM2_RC_P))
        return FAIL(CKR_OTHER_TPM, "the TPM will not open the challenge: it is damaged, or is for "
                                   "an attestation key that is not in this TPM");
    TRY(rv);
    TPM2B_DIGEST secret = {0};
    TRY(call_check(call, Tss2_Sys_ActivateCredential_Complete(call->sys, &secret)));
    if (secret.size != sizeof job->out->data)
        return FAIL(CKR_DATA_INVALID, "the challenge was not made by 'holdfast attest challenge'");
    view_copy(job->out->data, TPM2B_VIEW(secret));
    return CKR_OK;
}

CK_RV tpm_open_credential(struct tpm *tpm, const struct public_key *endorsement,
                          const struct tpm_credential *credential, struct secret *out)
{
    struct opening job = {.endorsement = endorsement, .out = out};
    if (credential->wrapped.size > sizeof job.wrapped.credential ||
        credential->seed.size > sizeof job.seed.secret)
        return FAIL(CKR_DATA_INVALID, "the challenge is larger than any that a TPM can open");
    job.wrapped.size = copy_sized(job.wrapped.credential, VIEW(credential->wrapped));
    job.seed.size = copy_sized(job.seed.secret, VIEW(credential->seed));
    return tpm_run(tpm, open_job, &job);
}
