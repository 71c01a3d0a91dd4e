#include "tpm/session.h"

#include "tpm/parent.h"

/* A slot that the TPM gives out again was emptied by a reset, and is no longer a proof's. */
static void forget_lost_proofs(struct tpm_connection *connection, TPM2_HANDLE handle)
{
    for (struct pin_proof *proof = connection->proofs; proof; proof = proof->next)
        if (((proof->session.handle ^ handle) & TPM2_HR_HANDLE_MASK) == 0)
            wipe(&proof->session, sizeof proof->session);
}

static CK_RV start(struct tpm_job *job, TPM2_SE type, struct tpm_session *session)
{
    static const TPMT_SYM_DEF cipher = {TPM2_ALG_AES, {.aes = 128}, {.aes = TPM2_ALG_CFB}};
    const struct entity unbound = entity_of_handle(TPM2_RH_NULL);
    struct entity parent;
    AUTO(digest) salt = {0};
    TPM2B_ENCRYPTED_SECRET encrypted;
    connection_end_session(job->connection, session);
    TRY(job_parent(job, NULL, &parent));
    TRY(session_make_salt(&job->tpm->parent.public_area, &salt, &encrypted));
    TRY(session_renew_nonce(session));

    const struct command command = {"start a session",
                                    {NAMED(&parent), NAMED(&unbound)},
                                    .secret_out = true,
                                    .handle_out = true};
    TRY(command_send(job, &command,
                     Tss2_Sys_StartAuthSession_Prepare(job->sys, parent.handle, unbound.handle,
                                                       &session->ours, &encrypted, type, &cipher,
                                                       TPM2_ALG_SHA256)));
    TPM2_HANDLE handle = 0;
    TRY(command_check(job,
                      Tss2_Sys_StartAuthSession_Complete(job->sys, &handle, &session->theirs)));
    if (handle >> TPM2_HR_SHIFT !=
        (type == TPM2_SE_HMAC ? TPM2_HT_HMAC_SESSION : TPM2_HT_POLICY_SESSION))
        return command_bad_reply(job);
    forget_lost_proofs(job->connection, handle);
    session->handle = handle;
    const CK_RV rv = session_derive_key(session, &salt);
    if (rv != CKR_OK)
        connection_end_session(job->connection, session);
    return rv;
}

CK_RV job_start_hmac(struct tpm_job *job)
{
    struct tpm_connection *connection = job->connection;
    const struct tpm_public *parent = &job->tpm->parent.public_area;
    if (connection->session.handle == 0 ||
        !view_equal(VIEW(connection->salted_to), VIEW(*parent))) {
        TRY(start(job, TPM2_SE_HMAC, &connection->session));
        connection->salted_to = *parent;
    }
    job->hmac = &connection->session;
    return CKR_OK;
}

CK_RV job_start_policy(struct tpm_job *job)
{
    return start(job, TPM2_SE_POLICY, &job->policy);
}
