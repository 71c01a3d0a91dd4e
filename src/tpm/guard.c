#include "tpm/guard.h"

#include "tpm/create.h"
#include "tpm/index.h"
#include "tpm/load.h"
#include "tpm/parent.h"
#include "tpm/proof.h"
#include "tpm/session.h"

CK_RV tpm_guard_name(const struct tpm_guard *guard, struct tpm_name *out)
{
    struct entity index;
    if (guard->kind == GUARD_OBJECT)
        return tpm_public_name(&guard->blob.public_area, out);
    if (guard->kind != GUARD_INDEX)
        return FAIL(CKR_USER_PIN_NOT_INITIALIZED, "the token has no user PIN");
    TRY(index_entity(guard, &index));
    *out = index.name;
    return CKR_OK;
}

struct change {
    struct tpm_guard *guard;
    const struct tpm_auth *admin;
    const struct tpm_auth *pin;
    CK_RV (*on_index)(struct call *call, const struct index_change *change);
};

static CK_RV change_index_job(struct call *call, void *context)
{
    const struct change *job = context;
    struct index_change change = {.guard = job->guard, .admin_auth = job->admin, .pin = job->pin};
    TRY(call_load(call, &job->guard->admin, NULL, &change.admin));
    return job->on_index(call, &change);
}

static CK_RV change_object_job(struct call *call, void *context)
{
    const struct change *job = context;
    struct entity admin;
    struct entity object;
    struct entity parent;
    TRY(call_load(call, &job->guard->admin, NULL, &admin));
    TRY(call_start_policy(call));
    TRY(policy_secret(call, &admin, job->admin));
    TRY(policy_command_code(call, TPM2_CC_ObjectChangeAuth));
    call_drop_temporary(call, admin.handle);
    TRY(call_load(call, &job->guard->blob, NULL, &object));
    TRY(call_parent(call, NULL, &parent));

    WIPED(TPM2B_AUTH) auth = {0};
    TPM2B_PRIVATE changed = {0};
    TPM2B_SET(auth, VIEW(*job->pin));
    const struct command command = {"change the PIN",
                                    {WITH_SESSION(&object, &call->policy, NULL), NAMED(&parent)},
                                    .secret_in = true};
    TRY(call_send(
        call, &command,
        Tss2_Sys_ObjectChangeAuth_Prepare(call->sys, object.handle, parent.handle, &auth)));
    TRY(call_check(call, Tss2_Sys_ObjectChangeAuth_Complete(call->sys, &changed)));
    return private_area_write(&changed, &job->guard->blob.private_area);
}

/* A reset can look like a refusal, and would leave the token with the fallback for good. */
static CK_RV create_index(struct tpm *tpm, struct change *job)
{
    const CK_RV rv = tpm_run(tpm, change_index_job, job);
    if (rv != CKR_FUNCTION_NOT_SUPPORTED)
        return rv;
    failure_forget();
    return tpm_run(tpm, change_index_job, job);
}

CK_RV tpm_guard_create(struct tpm *tpm, struct tpm_guard *guard, const struct tpm_auth *admin,
                       const struct tpm_auth *pin)
{
    if (guard->kind == GUARD_INDEX)
        return create_index(tpm, &(struct change){guard, admin, pin, index_create});
    struct tpm_name name;
    TPM2B_DIGEST policy;
    TRY(tpm_public_name(&guard->admin.public_area, &name));
    TRY(digest_secret(&name, &policy));
    TRY(digest_command_code(TPM2_CC_ObjectChangeAuth, &policy));
    return tpm_create_sealed(tpm, TPMA_OBJECT_USERWITHAUTH | TPMA_OBJECT_ADMINWITHPOLICY, &policy,
                             pin, NO_BYTES, &guard->blob);
}

static CK_RV replace_pin(struct tpm *tpm, struct change job)
{
    if (job.guard->kind != GUARD_INDEX)
        return tpm_run(tpm, change_object_job, &job);
    if (tpm_run(tpm, change_index_job, &job) == CKR_OK)
        return CKR_OK;
    /* The TPM may have taken the new PIN before the failure. Doing it again spends no try. */
    failure_forget();
    return tpm_run(tpm, change_index_job, &job);
}

CK_RV tpm_guard_set_pin(struct tpm *tpm, struct tpm_guard *guard, const struct tpm_auth *admin,
                        const struct tpm_auth *pin)
{
    return replace_pin(tpm, (struct change){guard, admin, pin, index_set_pin});
}

CK_RV tpm_guard_change_pin(struct tpm *tpm, struct tpm_guard *guard, const struct tpm_auth *admin,
                           const struct tpm_auth *pin)
{
    return replace_pin(tpm, (struct change){guard, admin, pin, index_change_pin});
}

struct tally {
    const struct tpm_guard *guard;
    uint32_t *failures;
    uint32_t *limit;
};

static CK_RV tally_job(struct call *call, void *context)
{
    const struct tally *job = context;
    return index_read_failures(call, job->guard, job->failures, job->limit);
}

CK_RV tpm_guard_tries(struct tpm *tpm, const struct tpm_guard *guard, uint32_t *failures,
                      uint32_t *limit)
{
    struct tpm_lockout lockout;
    if (guard->kind == GUARD_INDEX)
        return tpm_run_bare(tpm, tally_job, &(struct tally){guard, failures, limit});
    TRY(tpm_read_lockout(tpm, &lockout));
    *failures = lockout.failures;
    *limit = lockout.limit;
    return CKR_OK;
}

static CK_RV wrong_pin_or(const struct call *call, CK_RV rv)
{
    if (call_failed_with(call, TPM2_RC_AUTH_FAIL) || call_failed_with(call, TPM2_RC_BAD_AUTH))
        return FAIL(CKR_PIN_INCORRECT, "wrong PIN");
    return rv;
}

/* Leaves call->policy satisfied as far as the guard. */
static CK_RV prove_pin(struct call *call, const struct tpm_guard *guard, const struct tpm_auth *pin)
{
    struct entity entity;
    if (guard->kind == GUARD_INDEX)
        TRY(index_entity(guard, &entity));
    else
        TRY(call_load(call, &guard->blob, NULL, &entity));
    TRY(call_start_policy(call));
    call->final = true;
    const CK_RV rv = policy_secret(call, &entity, pin);
    if (!call_refused(call))
        return rv;
    return guard->kind == GUARD_INDEX ? index_explain_refusal(call, guard, rv)
                                      : wrong_pin_or(call, rv);
}

static CK_RV unseal(struct call *call, struct operand object, struct bytes *out)
{
    WIPED(TPM2B_SENSITIVE_DATA) data = {0};
    const struct command command = {"unseal a secret", {object}, .secret_out = true};
    TRY(call_send(call, &command, Tss2_Sys_Unseal_Prepare(call->sys, object.entity->handle)));
    TRY(call_check(call, Tss2_Sys_Unseal_Complete(call->sys, &data)));
    return bytes_set(out, TPM2B_VIEW(data));
}

CK_RV tpm_guard_seal(struct tpm *tpm, const struct tpm_guard *guard, const struct secret *secret,
                     struct tpm_blob *out)
{
    struct tpm_name name;
    TPM2B_DIGEST policy;
    TRY(tpm_guard_name(guard, &name));
    TRY(digest_secret(&name, &policy));
    return tpm_create_sealed(tpm, TPMA_OBJECT_NODA | TPMA_OBJECT_ADMINWITHPOLICY, &policy, NULL,
                             ARRAY_VIEW(secret->data), out);
}

struct opening {
    const struct tpm_guard *guard;
    const struct tpm_auth *pin;
    const struct tpm_key *sealed;
    struct bytes *out;
    struct tpm_proof **proof;
};

static CK_RV guard_unseal_job(struct call *call, void *context)
{
    const struct opening *job = context;
    struct entity object;
    TRY(call_load(call, job->sealed->blob, NULL, &object));
    TRY(prove_pin(call, job->guard, job->pin));
    return unseal(call, (struct operand)WITH_SESSION(&object, &call->policy, NULL), job->out);
}

CK_RV tpm_guard_unseal(struct tpm *tpm, const struct tpm_guard *guard, const struct tpm_auth *pin,
                       const struct tpm_blob *sealed, struct secret *out)
{
    AUTO(bytes) data = {0};
    struct opening job = {guard, pin, &(struct tpm_key){.blob = sealed}, .out = &data};
    TRY(tpm_run(tpm, guard_unseal_job, &job));
    if (data.size != sizeof out->data)
        return FAIL(CKR_STORE_DAMAGED, "the token's sealed secret is damaged; restore a backup");
    view_copy(out->data, VIEW(data));
    return CKR_OK;
}

CK_RV tpm_pin_seal(struct tpm *tpm, const struct tpm_auth *pin, const struct secret *secret,
                   struct tpm_blob *out)
{
    return tpm_create_sealed(tpm, TPMA_OBJECT_USERWITHAUTH | TPMA_OBJECT_ADMINWITHPOLICY, NULL, pin,
                             ARRAY_VIEW(secret->data), out);
}

/* With `pin` set, the object's auth value is that PIN. */
static CK_RV unseal_job(struct call *call, void *context)
{
    const struct opening *job = context;
    const struct tpm_key *key = job->sealed;
    struct entity object;
    TRY(call_load(call, key->blob, key->parent, &object));
    call->final = job->pin != NULL;
    const CK_RV rv =
        unseal(call, (struct operand)WITH_SESSION(&object, call->hmac, &key->auth), job->out);
    return job->pin ? wrong_pin_or(call, rv) : rv;
}

CK_RV tpm_pin_unseal(struct tpm *tpm, const struct tpm_key *sealed, struct bytes *out)
{
    return tpm_run(tpm, unseal_job,
                   &(struct opening){.pin = &sealed->auth, .sealed = sealed, .out = out});
}

CK_RV tpm_unseal(struct tpm *tpm, const struct tpm_key *key, struct bytes *out)
{
    return tpm_run(tpm, unseal_job, &(struct opening){.sealed = key, .out = out});
}

static CK_RV prove_job(struct call *call, void *context)
{
    const struct opening *job = context;
    TRY(prove_pin(call, job->guard, job->pin));
    TRY(policy_auth_value(call));
    return proof_from_policy(call, job->proof);
}

CK_RV tpm_guard_prove(struct tpm *tpm, const struct tpm_guard *guard, const struct tpm_auth *pin,
                      struct tpm_proof **out)
{
    return tpm_run(tpm, prove_job, &(struct opening){guard, pin, .proof = out});
}
