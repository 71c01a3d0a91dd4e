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

    const struct command command = {"load a key",
                                    {parent_operand(job, parent, above)},
                                    .secret_out = job->hmac && job->hmac->salted,
                                    .handle_out = true};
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

static bool same_blob(const struct tpm_blob *a, const struct tpm_blob *b)
{
    return a->private_area.size == b->private_area.size &&
           a->public_area.size == b->public_area.size &&
           memcmp(a->private_area.data, b->private_area.data, a->private_area.size) == 0 &&
           memcmp(a->public_area.data, b->public_area.data, a->public_area.size) == 0;
}

static bool is_kept(const struct tpm_connection *connection, const struct tpm_blob *blob)
{
    return connection->key.handle != 0 && same_blob(&connection->key_blob, blob);
}

static CK_RV keep_loaded(struct tpm_job *job, const struct tpm_blob *blob,
                         const struct tpm_parent *parent)
{
    struct tpm_connection *connection = job->connection;
    struct entity above;
    if (is_kept(connection, blob))
        return CKR_OK;
    connection_flush(connection, &connection->key.handle);
    TRY(job_parent(job, parent, &above));
    TRY(load_under(job, blob, parent, &above, &connection->key));
    connection->key_blob = *blob;
    return CKR_OK;
}

static bool hangs_from_escrow(const struct tpm *tpm, TPMA_OBJECT attributes)
{
    return tpm->escrow_parent.public_area.size > 0 && !(attributes & TPMA_OBJECT_FIXEDTPM);
}

static CK_RV blob_hangs_from_escrow(const struct tpm *tpm, const struct tpm_blob *blob,
                                    const struct tpm_parent *parent, bool *hangs)
{
    TPM2B_PUBLIC area;
    TRY(public_area_read(&blob->public_area, &area));
    *hangs = !parent && hangs_from_escrow(tpm, area.publicArea.objectAttributes);
    return CKR_OK;
}

/* It stays loaded until a key takes its place, so a login and a first signature share one load. */
static CK_RV keep_escrow_parent(struct tpm_job *job, struct entity *out)
{
    TRY(keep_loaded(job, &job->tpm->escrow_parent, NULL));
    *out = job->connection->key;
    return CKR_OK;
}

CK_RV job_parent_for(struct tpm_job *job, TPMA_OBJECT attributes, struct entity *out)
{
    return hangs_from_escrow(job->tpm, attributes) ? keep_escrow_parent(job, out)
                                                   : job_parent(job, NULL, out);
}

static bool take_prepared(struct tpm_job *job, const struct tpm_blob *blob, struct entity *out)
{
    struct preparation *prepared = connection_preparation(job->connection);
    if (!prepared || prepared->object.handle == 0 || !same_blob(&prepared->object_blob, blob))
        return false;
    *out = prepared->object;
    prepared->object.handle = 0;
    job_keep_temporary(job, out->handle);
    return true;
}

CK_RV job_load(struct tpm_job *job, const struct tpm_blob *blob, const struct tpm_parent *parent,
               struct entity *out)
{
    struct entity above;
    bool escrowed = false;
    if (take_prepared(job, blob, out))
        return CKR_OK;
    TRY(blob_hangs_from_escrow(job->tpm, blob, parent, &escrowed));
    TRY(job_parent(job, parent, &above));
    job_make_room(job);
    if (escrowed)
        TRY(keep_escrow_parent(job, &above));
    TRY(load_under(job, blob, parent, &above, out));
    job_keep_temporary(job, out->handle);
    return CKR_OK;
}

/* In the owner's hierarchy, since only there does a signature that it has checked give a ticket. */
CK_RV job_load_external(struct tpm_job *job, const struct tpm_public *area, struct entity *out)
{
    TPM2B_PUBLIC parsed;
    TRY(public_area_read(area, &parsed));
    TRY(tpm_public_name(area, &out->name));
    job_make_room(job);
    const CK_RV rv =
        command_send(job, &(struct command){.purpose = "load a public key", .handle_out = true},
                     Tss2_Sys_LoadExternal_Prepare(job->sys, NULL, &parsed, TPM2_RH_OWNER));
    if (command_refused(job) && !command_failed_with(job, TPM2_RC_HIERARCHY))
        return FAIL(CKR_KEY_SIZE_RANGE, "this TPM cannot load such a public key");
    TRY(rv);
    TRY(command_check(job, Tss2_Sys_LoadExternal_Complete(job->sys, &out->handle, NULL)));
    job_keep_temporary(job, out->handle);
    return CKR_OK;
}

static CK_RV keep_key_loaded(struct tpm_job *job, const struct tpm_key *key)
{
    struct tpm_connection *connection = job->connection;
    struct entity above;
    bool escrowed = false;
    if (is_kept(connection, key->blob))
        return CKR_OK;
    TRY(blob_hangs_from_escrow(job->tpm, key->blob, key->parent, &escrowed));
    if (!escrowed)
        return keep_loaded(job, key->blob, key->parent);
    TRY(keep_escrow_parent(job, &above));
    connection->key.handle = 0;
    job_keep_temporary(job, above.handle);
    TRY(load_under(job, key->blob, NULL, &above, &connection->key));
    connection->key_blob = *key->blob;
    job_drop_temporary(job, above.handle);
    return CKR_OK;
}

CK_RV job_use_key(struct tpm_job *job, const struct tpm_key *key, struct operand *out)
{
    struct tpm_traits traits;
    TRY(tpm_public_traits(&key->blob->public_area, &traits));
    if (traits.wants_proof && !key->proof)
        return FAIL(CKR_USER_NOT_LOGGED_IN, "this key wants the PIN for each use");
    /* The TPM never sees the proof for another tool's key, but it is good for one use even so. */
    if (key->proof)
        TRY(pin_proof_check_unspent(job, key->proof));
    struct tpm_session *session = job->hmac;
    if (traits.wants_proof)
        TRY(pin_proof_session(job, key->proof, &session));
    TRY(keep_key_loaded(job, key));
    *out = (struct operand)WITH_SESSION(&job->connection->key, session, &key->auth);
    return CKR_OK;
}

/*
 * A salt keeps a probe on the bus from guessing at an auth value, and nobody can guess one that
 * Holdfast has made. Whoever knows it could have the TPM give the same answer again.
 */
static enum job_session session_for(const struct tpm_key *key, const struct tpm_traits *traits)
{
    if (key->parent)
        return JOB_KEPT_SALTED;
    if (traits->wants_proof)
        return JOB_POLICY_ONLY;
    return key->auth.size == SECRET_SIZE && traits->no_lockout ? JOB_KEPT : JOB_KEPT_SALTED;
}

struct proved_use {
    struct pin_proof *proof;
    tpm_job_body work;
    void *context;
};

static CK_RV proved_job(struct tpm_job *job, void *context)
{
    const struct proved_use *use = context;
    const CK_RV rv = use->work(job, use->context);
    if (rv == CKR_OK)
        pin_proof_recycle(job, use->proof);
    if (rv == CKR_OK || !command_failed_with(job, TPM2_RC_EXPIRED))
        return rv;
    /* The window ended while the proof waited. */
    failure_forget();
    return CKR_NO_PIN_WINDOW;
}

CK_RV tpm_run_with_key(struct tpm *tpm, const struct tpm_key *key, tpm_job_body work, void *context)
{
    struct tpm_traits traits = {0};
    struct proved_use use = {key->proof, work, context};
    CK_RV rv = tpm_public_traits(&key->blob->public_area, &traits);
    if (rv == CKR_OK && key->proof && traits.wants_proof)
        rv = tpm_run_in(tpm, session_for(key, &traits), proved_job, &use);
    else if (rv == CKR_OK)
        rv = tpm_run_in(tpm, session_for(key, &traits), work, context);
    if (key->proof)
        pin_proof_spend(key->proof);
    return rv;
}
