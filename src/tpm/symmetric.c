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

static CK_RV aes_piece(struct call *call, struct aes_work *job)
{
    const struct view piece = first_piece(job->in);
    WIPED(TPM2B_MAX_BUFFER) data = {0};
    TPM2B_IV iv = {0};
    struct command command = {.purpose = "run AES", .secret_in = true, .secret_out = true};
    TPM2B_SET(data, piece);
    if (job->iv)
        TPM2B_SET(iv, view_of(job->iv, AES_BLOCK));
    TRY(call_use_key(call, job->key, &command.operands[0]));
    TRY(call_send(call, &command,
                  Tss2_Sys_EncryptDecrypt2_Prepare(call->sys, call->link->key.handle, &data,
                                                   job->direction == DECRYPT,
                                                   job->iv ? TPM2_ALG_CBC : TPM2_ALG_ECB, &iv)));
    data.size = 0;
    TRY(call_check(call, Tss2_Sys_EncryptDecrypt2_Complete(call->sys, &data, NULL)));
    if (data.size != piece.size)
        return call_bad_reply(call);

    const uint8_t *ciphertext = job->direction == DECRYPT ? piece.data : data.buffer;
    if (job->iv)
        memcpy(job->iv, ciphertext + piece.size - AES_BLOCK, AES_BLOCK);
    view_copy(job->out, TPM2B_VIEW(data));
    job->out += piece.size;
    job->in = view_after(job->in, piece.size);
    return CKR_OK;
}

static CK_RV aes_job(struct call *call, void *context)
{
    struct aes_work *job = context;
    while (job->in.size > 0)
        TRY(aes_piece(call, job));
    return CKR_OK;
}

CK_RV tpm_aes(struct tpm *tpm, const struct tpm_key *key, enum direction direction, uint8_t *iv,
              struct view in, uint8_t *out)
{
    struct aes_work job = {.key = key, .direction = direction, .iv = iv, .in = in, .out = out};
    if (in.size % AES_BLOCK != 0)
        return CKR_DATA_LEN_RANGE;
    return in.size == 0 ? CKR_OK : tpm_run(tpm, aes_job, &job);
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
static CK_RV open_sequence(struct call *call, struct hmac_work *job, struct entity *out)
{
    *out = (struct entity){0};
    if (job->state.size > 0) {
        view_copy(&job->saved, job->state);
        TRY(call_load_context(call, &job->saved, &out->handle));
    } else {
        WIPED(TPM2B_AUTH) auth = {0};
        struct command command = {
            .purpose = "start an HMAC", .secret_in = true, .handle_out = true};
        TPM2B_SET(auth, VIEW(job->key->auth));
        TRY(call_use_key(call, job->key, &command.operands[0]));
        TRY(call_send(call, &command,
                      Tss2_Sys_HMAC_Start_Prepare(call->sys, call->link->key.handle, &auth,
                                                  hash_to_tpm(job->hash))));
        TRY(call_check(call, Tss2_Sys_HMAC_Start_Complete(call->sys, &out->handle)));
    }
    call_keep_temporary(call, out->handle);
    return CKR_OK;
}

/* Sends pieces until no more than `left` bytes of `data` remain. */
static CK_RV feed(struct call *call, const struct hmac_work *job, const struct entity *sequence,
                  struct view *data, size_t left)
{
    const struct command command = {"continue an HMAC",
                                    {WITH_SESSION(sequence, call->hmac, &job->key->auth)},
                                    .secret_in = true};
    while (data->size > left) {
        WIPED(TPM2B_MAX_BUFFER) piece = {0};
        TPM2B_SET(piece, first_piece(*data));
        TRY(call_send(call, &command,
                      Tss2_Sys_SequenceUpdate_Prepare(call->sys, sequence->handle, &piece)));
        *data = view_after(*data, piece.size);
    }
    return CKR_OK;
}

static CK_RV update_job(struct call *call, void *context)
{
    struct hmac_work *job = context;
    struct entity sequence;
    struct view data = job->data;
    TRY(open_sequence(call, job, &sequence));
    TRY(feed(call, job, &sequence, &data, 0));
    return call_save_context(call, sequence.handle, &job->saved);
}

static CK_RV check_result(struct call *call, const struct hmac_work *job)
{
    return job->result.size == hash_size(job->hash) ? CKR_OK : call_bad_reply(call);
}

static CK_RV finish_job(struct call *call, void *context)
{
    struct hmac_work *job = context;
    struct entity sequence;
    struct view data = job->data;
    WIPED(TPM2B_MAX_BUFFER) last = {0};
    TRY(open_sequence(call, job, &sequence));
    TRY(feed(call, job, &sequence, &data, PIECE_SIZE));
    TPM2B_SET(last, data);
    const struct command command = {"finish an HMAC",
                                    {WITH_SESSION(&sequence, call->hmac, &job->key->auth)},
                                    .secret_in = true,
                                    .secret_out = true};
    TRY(call_send(
        call, &command,
        Tss2_Sys_SequenceComplete_Prepare(call->sys, sequence.handle, &last, TPM2_RH_NULL)));
    call_forget_temporary(call, sequence.handle);
    job->result.size = 0;
    TRY(call_check(call, Tss2_Sys_SequenceComplete_Complete(call->sys, &job->result, NULL)));
    return check_result(call, job);
}

static CK_RV one_piece_job(struct call *call, void *context)
{
    struct hmac_work *job = context;
    WIPED(TPM2B_MAX_BUFFER) data = {0};
    struct command command = {.purpose = "compute an HMAC", .secret_in = true, .secret_out = true};
    TPM2B_SET(data, job->data);
    TRY(call_use_key(call, job->key, &command.operands[0]));
    TRY(call_send(
        call, &command,
        Tss2_Sys_HMAC_Prepare(call->sys, call->link->key.handle, &data, hash_to_tpm(job->hash))));
    job->result.size = 0;
    TRY(call_check(call, Tss2_Sys_HMAC_Complete(call->sys, &job->result)));
    return check_result(call, job);
}

CK_RV tpm_hmac_update(struct tpm *tpm, const struct tpm_key *key, enum hash hash,
                      struct bytes *state, struct view data)
{
    struct hmac_work job = {.key = key, .hash = hash, .state = VIEW(*state), .data = data};
    TRY(tpm_run(tpm, update_job, &job));
    return bytes_set(state, view_of(&job.saved, sizeof job.saved));
}

CK_RV tpm_hmac_finish(struct tpm *tpm, const struct tpm_key *key, enum hash hash, struct view state,
                      struct view data, struct digest *out)
{
    struct hmac_work job = {.key = key, .hash = hash, .state = state, .data = data};
    const bool one_piece = state.size == 0 && data.size <= PIECE_SIZE;
    TRY(tpm_run(tpm, one_piece ? one_piece_job : finish_job, &job));
    out->size = copy_sized(out->data, TPM2B_VIEW(job.result));
    wipe(&job.result, sizeof job.result);
    return CKR_OK;
}
