#include "tpm/session.h"

#include "tpm/parent.h"

struct request {
    TPM2_SE type;
    bool salted;
    struct tpm_session *witness; /* vouches for the command and its reply, if it is open */
};

static CK_RV start(struct tpm_job *job, struct request request, struct tpm_session *session)
{
    static const TPMT_SYM_DEF cipher = {TPM2_ALG_AES, {.aes = 128}, {.aes = TPM2_ALG_CFB}};
    const struct entity unbound = entity_of_handle(TPM2_RH_NULL);
    struct entity parent = unbound;
    AUTO(digest) salt = {0};
    TPM2B_ENCRYPTED_SECRET encrypted = {0};
    connection_end_preparation(job->connection);
    connection_end_session(job->connection, &job->connection->session);
    connection_end_session(job->connection, session);
    if (request.salted) {
        TRY(job_parent(job, NULL, &parent));
        TRY(session_make_salt(&job->tpm->parent.public_area, &salt, &encrypted));
    }
    TRY(session_renew_nonce(session));

    const struct command command = {"start a session",
                                    {NAMED(&parent), NAMED(&unbound)},
                                    .secret_out = request.witness && request.witness->handle != 0,
                                    .cipher = request.witness,
                                    .handle_out = true};
    TRY(command_send(job, &command,
                     Tss2_Sys_StartAuthSession_Prepare(job->sys, parent.handle, unbound.handle,
                                                       &session->ours, &encrypted, request.type,
                                                       &cipher, TPM2_ALG_SHA256)));
    TPM2_HANDLE handle = 0;
    TRY(command_check(job,
                      Tss2_Sys_StartAuthSession_Complete(job->sys, &handle, &session->theirs)));
    if (handle >> TPM2_HR_SHIFT !=
        (request.type == TPM2_SE_HMAC ? TPM2_HT_HMAC_SESSION : TPM2_HT_POLICY_SESSION))
        return command_bad_reply(job);
    /* A slot that the TPM gives out again was emptied by a reset, and is no longer the proof's. */
    if (connection_proves_in(job->connection, handle))
        wipe(&job->connection->proof_session, sizeof job->connection->proof_session);
    session->handle = handle;
    const CK_RV rv = request.salted ? session_derive_key(session, &salt) : CKR_OK;
    if (rv != CKR_OK)
        connection_end_session(job->connection, session);
    return rv;
}

CK_RV job_start_hmac(struct tpm_job *job)
{
    TRY(start(job, (struct request){TPM2_SE_HMAC, true, &job->policy}, &job->own));
    job->hmac = &job->own;
    return CKR_OK;
}

CK_RV job_start_policy(struct tpm_job *job)
{
    return start(job, (struct request){TPM2_SE_POLICY, true, &job->own}, &job->policy);
}

static bool kept_is_fit(const struct tpm_job *job, TPM2_HT type, bool salted)
{
    const struct tpm_connection *connection = job->connection;
    if (connection->session.handle >> TPM2_HR_SHIFT != type)
        return false;
    if (!connection->session.salted)
        return !salted;
    return view_equal(VIEW(connection->salted_to), VIEW(job->tpm->parent.public_area));
}

CK_RV job_resume_hmac(struct tpm_job *job, bool salted)
{
    struct tpm_connection *connection = job->connection;
    if (!kept_is_fit(job, TPM2_HT_HMAC_SESSION, salted)) {
        TRY(start(job, (struct request){TPM2_SE_HMAC, salted, NULL}, &connection->session));
        connection->salted_to = job->tpm->parent.public_area;
    }
    job->hmac = &connection->session;
    return CKR_OK;
}

CK_RV job_resume_policy(struct tpm_job *job)
{
    struct tpm_session *kept = &job->connection->session;
    if (!kept_is_fit(job, TPM2_HT_POLICY_SESSION, true))
        return job_start_policy(job);
    job->policy = *kept;
    wipe(kept, sizeof *kept);
    return CKR_OK;
}
