#include "tpm/load.h"

#include "tpm/parent.h"
#include "tpm/proof.h"

void tpm_key_clear(struct tpm_key *key)
{
    tpm_auth_clear(&key->auth);
}

static CK_RV explain_refusal(struct call *call, const struct tpm_parent *parent)
{
    if (parent)
        TRY(call_check_other_parent(call, parent));
    return FAIL(CKR_STORE_DAMAGED, "the TPM will not load a key: its record in the store is "
                                   "damaged; restore a backup");
}

static CK_RV load_under(struct call *call, const struct tpm_blob *blob,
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
                                    {parent_operand(call, parent, above)},
                                    .secret_out = true,
                                    .handle_out = true};
    const CK_RV rv =
        call_send(call, &command,
                  Tss2_Sys_Load_Prepare(call->sys, above->handle, &private_area, &public_area));
    const bool blames_parameter = (call->rc & TPM2_RC_FMT1) && (call->rc & TPM2_RC_P);
    if (call_refused(call) && (blames_parameter || (parent && !call->final)))
        return explain_refusal(call, parent);
    TRY(rv);
    TRY(call_check(call, Tss2_Sys_Load_Complete(call->sys, &loaded.handle, NULL)));
    *out = loaded;
    return CKR_OK;
}

CK_RV call_load(struct call *call, const struct tpm_blob *blob, const struct tpm_parent *parent,
                struct entity *out)
{
    struct entity above;
    TRY(call_parent(call, parent, &above));
    call_make_room(call);
    TRY(load_under(call, blob, parent, &above, out));
    call_keep_temporary(call, out->handle);
    return CKR_OK;
}

static bool same_blob(const struct tpm_blob *a, const struct tpm_blob *b)
{
    return a->private_area.size == b->private_area.size &&
           a->public_area.size == b->public_area.size &&
           memcmp(a->private_area.data, b->private_area.data, a->private_area.size) == 0 &&
           memcmp(a->public_area.data, b->public_area.data, a->public_area.size) == 0;
}

static CK_RV keep_loaded(struct call *call, const struct tpm_key *key)
{
    struct link *link = call->link;
    struct entity above;
    if (link->key.handle != 0 && same_blob(&link->key_blob, key->blob))
        return CKR_OK;
    link_flush(link, &link->key.handle);
    TRY(call_parent(call, key->parent, &above));
    TRY(load_under(call, key->blob, key->parent, &above, &link->key));
    link->key_blob = *key->blob;
    return CKR_OK;
}

CK_RV call_use_key(struct call *call, const struct tpm_key *key, struct operand *out)
{
    struct tpm_traits traits;
    TRY(tpm_public_traits(&key->blob->public_area, &traits));
    if (traits.wants_proof && !key->proof)
        return CKR_PIN_NEEDED;
    /* The TPM never sees the proof for another tool's key, but it is good for one use even so. */
    if (key->proof)
        TRY(proof_check_unspent(call, key->proof));
    TRY(keep_loaded(call, key));
    struct tpm_session *session = call->hmac;
    if (traits.wants_proof)
        TRY(proof_session(call, key->proof, &session));
    *out = (struct operand)WITH_SESSION(&call->link->key, session, &key->auth);
    return CKR_OK;
}

CK_RV tpm_run_with_key(struct tpm *tpm, const struct tpm_key *key, tpm_job job, void *context)
{
    const CK_RV rv = tpm_run(tpm, job, context);
    if (key->proof)
        proof_spend(key->proof);
    return rv;
}
