/* What AES keys and HMAC keys do. */
#include "tpm/load.h"
#include "tpm/parent.h"

/* The most that every TPM takes in one parameter. */
enum {
    PIECE_SIZE = 1024
};

static struct view first_piece(struct view data)
{
    return view_of(data.data, data.size < PIECE_SIZE ? data.size : PIECE_SIZE);
}

/* It advances with each piece, so a job that runs again carries on where it stopped. */
struct aes_work {
    const struct tpm_key *key;
    enum direction direction;
    uint8_t *iv;
    struct view in;
    uint8_t *out;
};

static CK_RV aes_piece(struct tpm_job *job, struct aes_work *work)
{
    const struct view piece = first_piece(work->in);
    WIPED(TPM2B_MAX_BUFFER) data = {0};
    TPM2B_IV iv = {0};
    struct command command = {.purpose = "run AES", .secret_in = true, .secret_out = true};
    TPM2B_SET(data, piece);
    if (work->iv)
        TPM2B_SET(iv, view_of(work->iv, AES_BLOCK));
    TRY(job_use_key(job, work->key, &command.operands[0]));
    TRY(command_send(job, &command,
                     Tss2_Sys_EncryptDecrypt2_Prepare(
                         job->sys, job->connection->key.handle, &data, work->direction == DECRYPT,
                         work->iv ? TPM2_ALG_CBC : TPM2_ALG_ECB, &iv)));
    data.size = 0;
    TRY(command_check(job, Tss2_Sys_EncryptDecrypt2_Complete(job->sys, &data, NULL)));
    if (data.size != piece.size)
        return command_bad_reply(job);

    const uint8_t *ciphertext = work->direction == DECRYPT ? piece.data : data.buffer;
    if (work->iv)
        memcpy(work->iv, ciphertext + piece.size - AES_BLOCK, AES_BLOCK);
    view_copy(work->out, TPM2B_VIEW(data));
    work->out += piece.size;
    work->in = view_after(work->in, piece.size);
    return CKR_OK;
}

static CK_RV aes_job(struct tpm_job *job, void *context)
{
    struct aes_work *work = context;
    while (work->in.size > 0)
        TRY(aes_piece(job, work));
    return CKR_OK;
}

CK_RV tpm_aes(struct tpm *tpm, const struct tpm_key *key, enum direction direction, uint8_t *iv,
              struct view in, uint8_t *out)
{
    struct aes_work work = {.key = key, .direction = direction, .iv = iv, .in = in, .out = out};
    if (in.size % AES_BLOCK != 0)
        return CKR_DATA_LEN_RANGE;
    return in.size == 0 ? CKR_OK : tpm_run_in(tpm, JOB_KEPT_SALTED, aes_job, &work);
}

struct hmac_work {
    const struct tpm_key *key;
    enum hash hash;
    struct view state; /* a TPMS_CONTEXT, or empty */
    struct view data;
    TPMS_CONTEXT saved;
    TPM2B_DIGEST result;
};

/* A sequence has the key's auth value, and an empty Name. */
static CK_RV open_sequence(struct tpm_job *job, struct hmac_work *work, struct entity *out)
{
    *out = (struct entity){0};
    if (work->state.size > 0) {
        view_copy(&work->saved, work->state);
        TRY(job_load_context(job, &work->saved, &out->handle));
    } else {
        WIPED(TPM2B_AUTH) auth = {0};
        struct command command = {
            .purpose = "start an HMAC", .secret_in = true, .handle_out = true};
        TPM2B_SET(auth, VIEW(work->key->auth));
        TRY(job_use_key(job, work->key, &command.operands[0]));
        TRY(command_send(job, &command,
                         Tss2_Sys_HMAC_Start_Prepare(job->sys, job->connection->key.handle, &auth,
                                                     hash_to_tpm(work->hash))));
        TRY(command_check(job, Tss2_Sys_HMAC_Start_Complete(job->sys, &out->handle)));
    }
    job_keep_temporary(job, out->handle);
    return CKR_OK;
}

/* Sends pieces until no more than `left` bytes of `data` remain. */
static CK_RV feed(struct tpm_job *job, const struct hmac_work *work, const struct entity *sequence,
                  struct view *data, size_t left)
{
    const struct command command = {"continue an HMAC",
                                    {WITH_SESSION(sequence, job->hmac, &work->key->auth)},
                                    .secret_in = true};
    while (data->size > left) {
        WIPED(TPM2B_MAX_BUFFER) piece = {0};
        TPM2B_SET(piece, first_piece(*data));
        TRY(command_send(job, &command,
                         Tss2_Sys_SequenceUpdate_Prepare(job->sys, sequence->handle, &piece)));
        *data = view_after(*data, piece.size);
    }
    return CKR_OK;
}

static CK_RV update_job(struct tpm_job *job, void *context)
{
    struct hmac_work *work = context;
    struct entity sequence;
    struct view data = work->data;
    TRY(open_sequence(job, work, &sequence));
    TRY(feed(job, work, &sequence, &data, 0));
    return job_save_context(job, sequence.handle, &work->saved);
}

static CK_RV check_result(struct tpm_job *job, const struct hmac_work *work)
{
    return work->result.size == hash_size(work->hash) ? CKR_OK : command_bad_reply(job);
}

static CK_RV finish_job(struct tpm_job *job, void *context)
{
    struct hmac_work *work = context;
    struct entity sequence;
    struct view data = work->data;
    WIPED(TPM2B_MAX_BUFFER) last = {0};
    TRY(open_sequence(job, work, &sequence));
    TRY(feed(job, work, &sequence, &data, PIECE_SIZE));
    TPM2B_SET(last, data);
    const struct command command = {"finish an HMAC",
                                    {WITH_SESSION(&sequence, job->hmac, &work->key->auth)},
                                    .secret_in = true,
                                    .secret_out = true};
    TRY(command_send(
        job, &command,
        Tss2_Sys_SequenceComplete_Prepare(job->sys, sequence.handle, &last, TPM2_RH_NULL)));
    job_forget_temporary(job, sequence.handle);
    work->result.size = 0;
    TRY(command_check(job, Tss2_Sys_SequenceComplete_Complete(job->sys, &work->result, NULL)));
    return check_result(job, work);
}

static CK_RV one_piece_job(struct tpm_job *job, void *context)
{
    struct hmac_work *work = context;
    WIPED(TPM2B_MAX_BUFFER) data = {0};
    struct command command = {.purpose = "compute an HMAC", .secret_in = true, .secret_out = true};
    TPM2B_SET(data, work->data);
    TRY(job_use_key(job, work->key, &command.operands[0]));
    TRY(command_send(job, &command,
                     Tss2_Sys_HMAC_Prepare(job->sys, job->connection->key.handle, &data,
                                           hash_to_tpm(work->hash))));
    work->result.size = 0;
    TRY(command_check(job, Tss2_Sys_HMAC_Complete(job->sys, &work->result)));
    return check_result(job, work);
}

CK_RV tpm_hmac_update(struct tpm *tpm, const struct tpm_key *key, enum hash hash,
                      struct bytes *state, struct view data)
{
    struct hmac_work work = {.key = key, .hash = hash, .state = VIEW(*state), .data = data};
    TRY(tpm_run_in(tpm, JOB_KEPT_SALTED, update_job, &work));
    return bytes_set(state, view_of(&work.saved, sizeof work.saved));
}

CK_RV tpm_hmac_finish(struct tpm *tpm, const struct tpm_key *key, enum hash hash, struct view state,
                      struct view data, struct digest *out)
{
    struct hmac_work work = {.key = key, .hash = hash, .state = state, .data = data};
    const bool one_piece = state.size == 0 && data.size <= PIECE_SIZE;
    TRY(tpm_run_in(tpm, JOB_KEPT_SALTED, one_piece ? one_piece_job : finish_job, &work));
    out->size = copy_sized(out->data, TPM2B_VIEW(work.result));
    wipe(&work.result, sizeof work.result);
    return CKR_OK;
}
