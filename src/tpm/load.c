#include "tpm/load.h"

#include "tpm/parent.h"
#include "tpm/pin_proof.h"

void tpm_key_clear(struct tpm_key *key)
{
    tpm_auth_clear(&key->auth);
}

static CK_RV explain_refusal(struct tpm_job *job, const struct tpm_parent *parent)
{
    if (parent)
        TRY(job_check_other_parent(job, parent));
    return FAIL(CKR_STORE_DAMAGED, "the TPM will not load a key: its record in the store is "
                                   "damaged; restore a backup");
}

static CK_RV load_under(struct tpm_job *job, const struct tpm_blob *blob,
                        const struct tpm_parent *parent, const struct entity *above,
                        struct entity *out)
{
    TPM2B_PUBLIC public_area;
    TPM2B_PRIVATE private_area;
    struct entity loaded;
    TRY(public_area_read(&blob->public_area, &public_area));
    TRY(private_area_read(&blob->private_area, &private_area));
    TRY(tpm_public_name(&blob->public_area, &loaded.name));

    const struct command command = {
        "load a key", {parent_operand(job, parent, above)}, .secret_out = true, .handle_out = true};
    const CK_RV rv = command_send(
        job, &command, Tss2_Sys_Load_Prepare(job->sys, above->handle, &private_area, &public_area));
    const bool blames_parameter = (job->rc & TPM2_RC_FMT1) && (job->rc & TPM2_RC_P);
    if (command_refused(job) && (blames_parameter || (parent && !job->final)))
        return explain_refusal(job, parent);
    TRY(rv);
    TRY(command_check(job, Tss2_Sys_Load_Complete(job->sys, &loaded.handle, NULL)));
    *out = loaded;
    return CKR_OK;
}

CK_RV job_load(struct tpm_job *job, const struct tpm_blob *blob, const struct tpm_parent *parent,
               struct entity *out)
{
    struct entity above;
    TRY(job_parent(job, parent, &above));
    job_make_room(job);
    TRY(load_under(job, blob, parent, &above, out));
    job_keep_temporary(job, out->handle);
    return CKR_OK;
}

static bool same_blob(const struct tpm_blob *a, const struct tpm_blob *b)
{
    return a->private_area.size == b->private_area.size &&
           a->public_area.size == b->public_area.size &&
           memcmp(a->private_area.data, b->private_area.data, a->private_area.size) == 0 &&
           memcmp(a->public_area.data, b->public_area.data, a->public_area.size) == 0;
}

static CK_RV keep_loaded(struct tpm_job *job, const struct tpm_key *key)
{
    struct tpm_connection *connection = job->connection;
    struct entity above;
    if (connection->key.handle != 0 && same_blob(&connection->key_blob, key->blob))
        return CKR_OK;
    connection_flush(connection, &connection->key.handle);
    TRY(job_parent(job, key->parent, &above));
    TRY(load_under(job, key->blob, key->parent, &above, &connection->key));
    connection->key_blob = *key->blob;
    return CKR_OK;
}

CK_RV job_use_key(struct tpm_job *job, const struct tpm_key *key, struct operand *out)
{
    struct tpm_traits traits;
    TRY(tpm_public_traits(&key->blob->public_area, &traits));
    if (traits.wants_proof && !key->proof)
        return CKR_PIN_NEEDED;
    /* The TPM never sees the proof for another tool's key, but it is good for one use even so. */
    if (key->proof)
        TRY(pin_proof_check_unspent(job, key->proof));
    TRY(keep_loaded(job, key));
    struct tpm_session *session = job->hmac;
    if (traits.wants_proof)
        TRY(pin_proof_session(job, key->proof, &session));
    *out = (struct operand)WITH_SESSION(&job->connection->key, session, &key->auth);
    return CKR_OK;
}

CK_RV tpm_run_with_key(struct tpm *tpm, const struct tpm_key *key, tpm_job_body work, void *context)
{
    const CK_RV rv = tpm_run(tpm, work, context);
    if (key->proof)
        pin_proof_spend(key->proof);
    return rv;
}
