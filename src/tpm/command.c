#include "tpm/command.h"

#include <tss2/tss2_rc.h>

#include "base/log.h"

/* With a session's key, an HMAC under a PIN would test guesses at it. */
DEFINE_WIPED(TPMS_AUTH_RESPONSE)
DEFINE_WIPED(TSS2L_SYS_AUTH_COMMAND)

/* The sessions of one command, in the order of its authorisation area. */
struct exchange {
    const struct command *command;
    const struct tpm_session *ending; /* the HMAC session that this command ends, or NULL */
    uint8_t code[4];
    size_t size;
    struct operand uses[TSS2_SYS_MAX_SESSIONS];
    const struct operand *cipher; /* the one of `uses` that encrypts, or NULL */
};

struct entity entity_of_handle(TPM2_HANDLE handle)
{
    struct entity entity = {.handle = handle, .name.size = sizeof handle};
    write_big_endian(entity.name.data, sizeof handle, handle);
    return entity;
}

static bool is_policy(const struct tpm_session *session)
{
    return session->handle >> TPM2_HR_SHIFT == TPM2_HT_POLICY_SESSION;
}

static struct tpm_session *cipher_of(const struct tpm_job *job, const struct command *command)
{
    if (command->cipher)
        return command->cipher;
    return job->hmac ? job->hmac : command->operands[0].session;
}

/* No command has more than two authorised handles, which leaves room for a session to encrypt. */
static CK_RV gather_sessions(const struct tpm_job *job, struct exchange *exchange)
{
    const struct command *command = exchange->command;
    for (size_t i = 0; i < 2 && command->operands[i].authorised; i++)
        exchange->uses[exchange->size++] = command->operands[i];
    if (!command->secret_in && !command->secret_out)
        return CKR_OK;
    struct tpm_session *cipher = cipher_of(job, command);
    size_t place = 0;
    while (place < exchange->size && exchange->uses[place].session != cipher)
        place++;
    if (place == exchange->size)
        exchange->uses[exchange->size++] = (struct operand){.session = cipher};
    exchange->cipher = &exchange->uses[place];
    const struct tpm_auth *auth = exchange->cipher->auth;
    if (!cipher || !(cipher->salted || (auth && auth->size >= SECRET_SIZE)))
        return FAIL(CKR_FUNCTION_FAILED, "there is no session in which to %s", command->purpose);
    return CKR_OK;
}

static bool is_last_use(const struct exchange *exchange, const struct operand *use)
{
    if (is_policy(use->session))
        return use->authorised && !use->session->reusable;
    return use->session == exchange->ending;
}

static TPMA_SESSION attributes_of(const struct exchange *exchange, const struct operand *use)
{
    TPMA_SESSION attributes = is_last_use(exchange, use) ? 0 : TPMA_SESSION_CONTINUESESSION;
    if (use == exchange->cipher && exchange->command->secret_in)
        attributes |= TPMA_SESSION_DECRYPT;
    if (use == exchange->cipher && exchange->command->secret_out)
        attributes |= TPMA_SESSION_ENCRYPT;
    return attributes;
}

static CK_RV encrypt_first_parameter(struct tpm_job *job, const struct operand *cipher)
{
    size_t size = 0;
    const uint8_t *parameter_data = NULL;
    TRY(command_check(job, Tss2_Sys_GetDecryptParam(job->sys, &size, &parameter_data)));
    /* It lies in the transport's memory, and encrypting it there leaves no copy to wipe. */
    return session_crypt(cipher->session, TO_TPM, cipher->auth, (uint8_t *)parameter_data, size);
}

static CK_RV hash_command(struct tpm_job *job, const struct exchange *exchange, struct digest *out)
{
    struct view parameters;
    struct view names[LENGTH(exchange->command->operands)];
    for (size_t i = 0; i < LENGTH(names); i++) {
        const struct entity *entity = exchange->command->operands[i].entity;
        names[i] = entity ? VIEW(entity->name) : NO_BYTES;
    }
    TRY(command_check(job, Tss2_Sys_GetCpBuffer(job->sys, &parameters.size, &parameters.data)));
    return hash_parts(HASH_SHA256,
                      PARTS(ARRAY_VIEW(exchange->code), names[0], names[1], names[2], parameters),
                      out);
}

static CK_RV sign_command(const struct exchange *exchange, const struct operand *use,
                          const struct digest *hash, TPMS_AUTH_COMMAND *out)
{
    if (!use->session) {
        *out = (TPMS_AUTH_COMMAND){.sessionHandle = TPM2_RS_PW};
        return CKR_OK;
    }
    struct session_message message = {
        .way = TO_TPM,
        .auth = use->auth,
        .parameters = hash,
        .attributes = attributes_of(exchange, use),
    };
    if (use == &exchange->uses[0] && exchange->cipher && exchange->cipher != use)
        message.other_nonce = TPM2B_VIEW(exchange->cipher->session->theirs);
    AUTO(digest) hmac = {0};
    TRY(session_hmac(use->session, &message, &hmac));
    *out = (TPMS_AUTH_COMMAND){
        .sessionHandle = use->session->handle,
        .nonce = use->session->ours,
        .sessionAttributes = message.attributes,
    };
    TPM2B_SET(out->hmac, VIEW(hmac));
    return CKR_OK;
}

static CK_RV authorise(struct tpm_job *job, const struct exchange *exchange)
{
    for (size_t i = 0; i < exchange->size; i++)
        if (exchange->uses[i].session)
            TRY(session_renew_nonce(exchange->uses[i].session));
    if (exchange->cipher && exchange->command->secret_in)
        TRY(encrypt_first_parameter(job, exchange->cipher));

    struct digest hash;
    WIPED(TSS2L_SYS_AUTH_COMMAND) area = {.count = (uint16_t)exchange->size};
    TRY(hash_command(job, exchange, &hash));
    for (size_t i = 0; i < exchange->size; i++)
        TRY(sign_command(exchange, &exchange->uses[i], &hash, &area.auths[i]));
    return command_check(job, Tss2_Sys_SetCmdAuths(job->sys, &area));
}

static CK_RV verify_session(struct tpm_job *job, const struct exchange *exchange,
                            const struct operand *use, const struct digest *hash,
                            const TPMS_AUTH_RESPONSE *answer)
{
    const struct session_message message = {
        .way = FROM_TPM,
        .auth = use->auth,
        .parameters = hash,
        .attributes = answer->sessionAttributes,
    };
    AUTO(digest) expected = {0};
    use->session->theirs = answer->nonce;
    if (is_last_use(exchange, use))
        use->session->handle = 0;
    TRY(session_hmac(use->session, &message, &expected));
    return view_equal(VIEW(expected), TPM2B_VIEW(answer->hmac)) ? CKR_OK : command_bad_reply(job);
}

static CK_RV verify_sessions(struct tpm_job *job, const struct exchange *exchange,
                             struct view parameters, struct view area)
{
    static const uint8_t success[4] = {0};
    struct digest hash;
    size_t used = 0;
    TRY(hash_parts(HASH_SHA256, PARTS(ARRAY_VIEW(success), ARRAY_VIEW(exchange->code), parameters),
                   &hash));
    for (size_t i = 0; i < exchange->size; i++) {
        WIPED(TPMS_AUTH_RESPONSE) answer = {0};
        TRY(command_check(
            job, Tss2_MU_TPMS_AUTH_RESPONSE_Unmarshal(area.data, area.size, &used, &answer)));
        if (exchange->uses[i].session)
            TRY(verify_session(job, exchange, &exchange->uses[i], &hash, &answer));
    }
    return used == area.size ? CKR_OK : command_bad_reply(job);
}

/* tss2-sys does not check these sizes against each other, so the reply is taken apart here. */
static CK_RV open_reply(struct tpm_job *job, const struct exchange *exchange)
{
    uint8_t *reply = job->connection->transport.reply;
    const size_t size = job->connection->transport.reply_size;
    const uint64_t tag = read_big_endian(view_of(reply, 2));
    if (exchange->size == 0)
        return tag == TPM2_ST_NO_SESSIONS ? CKR_OK : command_bad_reply(job);

    const size_t start = TPM_HEADER_SIZE + (exchange->command->handle_out ? 8U : 4U);
    if (tag != TPM2_ST_SESSIONS || size < start)
        return command_bad_reply(job);
    const size_t length = (size_t)read_big_endian(view_of(reply + start - 4, 4));
    if (length > size - start)
        return command_bad_reply(job);
    TRY(verify_sessions(job, exchange, view_of(reply + start, length),
                        view_after(view_of(reply, size), start + length)));
    if (!exchange->cipher || !exchange->command->secret_out)
        return CKR_OK;

    const size_t secret_size = (size_t)read_big_endian(view_of(reply + start, 2));
    if (secret_size + 2 > length)
        return command_bad_reply(job);
    return session_crypt(exchange->cipher->session, FROM_TPM, exchange->cipher->auth,
                         reply + start + 2, secret_size);
}

bool command_failed_with(const struct tpm_job *job, TPM2_RC code)
{
    const TSS2_RC layer = job->rc & TSS2_RC_LAYER_MASK;
    if (layer != TSS2_TPM_RC_LAYER && layer != TSS2_RESMGR_RC_LAYER &&
        layer != TSS2_RESMGR_TPM_RC_LAYER)
        return false;
    const TPM2_RC rc = job->rc & ~TSS2_RC_LAYER_MASK;
    return (rc & TPM2_RC_FMT1 ? rc & ~(TPM2_RC_N_MASK | TPM2_RC_P) : rc) == code;
}

bool command_refused(const struct tpm_job *job)
{
    const TSS2_RC rc = job->rc;
    if (command_failed_with(job, TPM2_RC_COMMAND_CODE))
        return true;
    if (rc == TPM2_RC_SUCCESS || (rc & TSS2_RC_LAYER_MASK) != TSS2_TPM_RC_LAYER)
        return false;
    return (rc & TPM2_RC_FMT1) || ((rc & TPM2_RC_WARN) != TPM2_RC_WARN &&
                                   rc != TPM2_RC_INITIALIZE && rc != TPM2_RC_FAILURE);
}

static CK_RV explain(struct tpm_job *job, const struct exchange *exchange)
{
    /* The handle of a session that is gone may since have been given to another program. */
    for (size_t i = 0; i < exchange->size; i++)
        if (job->rc == TPM2_RC_REFERENCE_S0 + i && exchange->uses[i].session)
            exchange->uses[i].session->handle = 0;
    /* This failure counted toward the TPM-wide lockout. */
    if (command_failed_with(job, TPM2_RC_AUTH_FAIL))
        job->final = true;
    if (command_failed_with(job, TPM2_RC_LOCKOUT))
        return FAIL(CKR_PIN_LOCKED, "the TPM is locked out after too many wrong passwords; "
                                    "`holdfast doctor` says for how long, and what to do");
    /* It broke over an earlier command, and tss2-sys still waits for that reply. */
    if (job->connection->broken && job->rc == TSS2_SYS_RC_BAD_SEQUENCE)
        return FAIL(CKR_DEVICE_ERROR,
                    "the connection to the TPM at \"%s\" breaks; check that it is running, and "
                    "HOLDFAST_TCTI",
                    job->connection->tcti);
    return FAIL(CKR_DEVICE_ERROR, "the TPM could not %s (%s)", exchange->command->purpose,
                Tss2_RC_Decode(job->rc));
}

CK_RV command_send(struct tpm_job *job, const struct command *command, TSS2_RC prepared)
{
    struct exchange exchange = {.command = command,
                                .ending = command->ends_hmac ? job->hmac : NULL};
    job->rc = prepared;
    if (prepared != TSS2_RC_SUCCESS)
        return explain(job, &exchange);
    TRY(command_check(job, Tss2_Sys_GetCommandCode(job->sys, exchange.code)));
    TRY(gather_sessions(job, &exchange));
    if (exchange.size > 0)
        TRY(authorise(job, &exchange));

    log_line(LOG_LEVEL_DEBUG, "asking the TPM to %s", command->purpose);
    job->rc = connection_execute(job->connection, prepared);
    if (job->rc != TSS2_RC_SUCCESS)
        return explain(job, &exchange);
    const CK_RV rv = open_reply(job, &exchange);
    if (rv != CKR_OK)
        job->connection->lost_track = true;
    return rv;
}

CK_RV command_check(struct tpm_job *job, TSS2_RC completed)
{
    return completed == TSS2_RC_SUCCESS ? CKR_OK : command_bad_reply(job);
}

CK_RV command_bad_reply(struct tpm_job *job)
{
    job->connection->lost_track = true;
    return FAIL(CKR_DEVICE_ERROR, "a reply from the TPM was damaged or forged");
}
