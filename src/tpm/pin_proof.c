#include "tpm/pin_proof.h"

#include <stdlib.h>

static void spend(struct pin_proof *proof)
{
    struct tpm_connection *connection = proof->connection;
    if (connection->prover == proof) {
        connection_end_session(connection, &connection->proof_session);
        connection->prover = NULL;
    }
    LOCK(&connection->proofs_mutex);
    bytes_clear(&proof->pin);
    proof->spent = true;
}

CK_RV pin_proof_check_unspent(const struct tpm_job *job, const struct pin_proof *proof)
{
    if (proof->connection != job->connection || proof->spent)
        return FAIL(CKR_USER_NOT_LOGGED_IN, "the proof of the PIN is spent; give the PIN again");
    return CKR_OK;
}

CK_RV pin_proof_session(struct tpm_job *job, struct pin_proof *proof, struct tpm_session **out)
{
    struct tpm_connection *connection = job->connection;
    const bool has_session = connection->prover == proof && connection->proof_session.handle != 0;
    if (!has_session && !proof->pass_guard)
        return FAIL(CKR_DEVICE_ERROR,
                    "the proof of the PIN was lost when the TPM was reset or failed; try again");
    if (!has_session)
        TRY(proof->pass_guard(job, proof));
    *out = has_session ? &connection->proof_session : &job->policy;
    (*out)->reusable = job_may_keep_session(job);
    return CKR_OK;
}

void pin_proof_recycle(struct tpm_job *job, struct pin_proof *proof)
{
    struct tpm_connection *connection = job->connection;
    const bool was_own = connection->prover == proof && job->policy.handle == 0;
    struct tpm_session *used = was_own ? &connection->proof_session : &job->policy;
    if (connection->session.handle == 0) {
        connection->session = *used;
        connection->salted_to = job->tpm->parent.public_area;
        wipe(used, sizeof *used);
    }
    spend(proof);
}

void pin_proof_spend(struct pin_proof *proof)
{
    LOCK(&proof->connection->mutex);
    spend(proof);
}

void pin_proof_free(struct pin_proof *proof)
{
    if (!proof)
        return;
    pin_proof_spend(proof);
    LOCK(&proof->connection->proofs_mutex);
    struct pin_proof **place = &proof->connection->proofs;
    while (*place && *place != proof)
        place = &(*place)->next;
    if (*place)
        *place = proof->next;
    wipe(proof, proof->size);
    free(proof);
}
