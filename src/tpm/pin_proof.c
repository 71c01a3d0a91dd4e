#include "tpm/pin_proof.h"

#include <stdlib.h>

#include "tpm/key.h"
#include "tpm/parent.h"

/* A proof that cannot be parked is lost, which must not cost the newer one its PIN. */
static void park_others(struct tpm_job *job)
{
    for (struct pin_proof *proof = job->connection->proofs; proof; proof = proof->next) {
        if (proof->session.handle == 0 || proof->parked)
            continue;
        proof->parked = job_save_context(job, proof->session.handle, &proof->context) == CKR_OK;
        if (!proof->parked)
            connection_end_session(job->connection, &proof->session);
    }
}

CK_RV pin_proof_from_policy(struct tpm_job *job, struct pin_proof **out)
{
    struct pin_proof *proof = calloc(1, sizeof *proof);
    if (!proof)
        return CKR_HOST_MEMORY;
    park_others(job);
    proof->connection = job->connection;
    proof->session = job->policy;
    proof->session.reusable = job->tpm->chip.abilities & TPM_HAS_WIDE_GAP;
    wipe(&job->policy, sizeof job->policy);
    proof->next = job->connection->proofs;
    job->connection->proofs = proof;
    *out = proof;
    return CKR_OK;
}

CK_RV pin_proof_check_unspent(const struct tpm_job *job, const struct pin_proof *proof)
{
    if (proof->connection != job->connection || proof->spent)
        return FAIL(CKR_USER_NOT_LOGGED_IN, "the proof of the PIN is spent; give the PIN again");
    return CKR_OK;
}

CK_RV pin_proof_session(struct tpm_job *job, struct pin_proof *proof, struct tpm_session **out)
{
    TRY(pin_proof_check_unspent(job, proof));
    if (proof->session.handle == 0)
        return FAIL(CKR_DEVICE_ERROR,
                    "the proof of the PIN was lost when the TPM was reset or failed; try again");
    if (proof->parked) {
        TRY(job_load_context(job, &proof->context, &proof->session.handle));
        proof->parked = false;
    }
    *out = &proof->session;
    return CKR_OK;
}

void pin_proof_spend(struct pin_proof *proof)
{
    LOCK(&proof->connection->mutex);
    connection_end_session(proof->connection, &proof->session);
    proof->spent = true;
}

void pin_proof_recycle(struct tpm *tpm, struct pin_proof *proof)
{
    struct tpm_connection *connection = proof->connection;
    LOCK(&connection->mutex);
    if (connection->session.handle == 0 && !proof->parked) {
        connection->session = proof->session;
        connection->salted_to = tpm->parent.public_area;
        proof->session.handle = 0;
    }
    connection_end_session(connection, &proof->session);
    proof->spent = true;
}

void pin_proof_free(struct pin_proof *proof)
{
    if (!proof)
        return;
    pin_proof_spend(proof);
    LOCK(&proof->connection->mutex);
    struct pin_proof **place = &proof->connection->proofs;
    while (*place != proof)
        place = &(*place)->next;
    *place = proof->next;
    free(proof);
}
