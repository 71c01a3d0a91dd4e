#include "tpm/authorization/sealed_secret.h"

#include "tpm/authorization/binding_policy.h"
#include "tpm/authorization/guard_policy.h"
#include "tpm/authorization/preparation.h"
#include "tpm/create.h"
#include "tpm/load.h"
#include "tpm/policy.h"
#include "tpm/session.h"

enum {
    MAX_POLICY_STARTS = 16
};

static bool is_bound(struct seal_terms terms)
{
    return terms.binding && tpm_is_bound(terms.binding);
}

/* Empty where there are no terms. */
static CK_RV digest_terms(struct seal_terms terms, TPM2B_DIGEST *policy)
{
    struct tpm_name name;
    *policy = terms.guard || is_bound(terms) ? (TPM2B_DIGEST)EMPTY_POLICY : (TPM2B_DIGEST){0};
    if (is_bound(terms))
        TRY(digest_binding(terms.binding, policy));
    if (!terms.guard)
        return CKR_OK;
    TRY(tpm_guard_name(terms.guard, &name));
    return digest_secret(&name, policy);
}

CK_RV tpm_secret_seal(struct tpm *tpm, struct seal_terms terms, const struct secret *secret,
                      struct tpm_blob *out)
{
    TPM2B_DIGEST policy;
    TRY(digest_terms(terms, &policy));
    const TPMA_OBJECT use =
        policy.size > 0 ? TPMA_OBJECT_ADMINWITHPOLICY : TPMA_OBJECT_USERWITHAUTH;
    return tpm_create_sealed(tpm, fixed_attributes(tpm) | TPMA_OBJECT_NODA | use, &policy, NULL,
                             ARRAY_VIEW(secret->data), out);
}

static CK_RV damaged(void)
{
    return FAIL(CKR_STORE_DAMAGED,
                "the token's record is damaged or has been edited; restore a backup");
}

/* With escrow the secret must load under the escrow's storage key, which proves that key. */
static CK_RV check_terms(const struct tpm *tpm, struct seal_terms terms,
                         const struct tpm_blob *sealed)
{
    TPM2B_PUBLIC area;
    TPM2B_DIGEST policy;
    TRY(public_area_read(&sealed->public_area, &area));
    TRY(digest_terms(terms, &policy));
    if ((area.publicArea.objectAttributes & FIXED_IN_THIS_TPM) != fixed_attributes(tpm) ||
        !view_equal(TPM2B_VIEW(area.publicArea.authPolicy), TPM2B_VIEW(policy)))
        return damaged();
    return CKR_OK;
}

static CK_RV load_job(struct tpm_job *job, void *context)
{
    const struct tpm_key *sealed = context;
    struct entity object;
    return job_load(job, sealed->blob, NULL, &object);
}

CK_RV tpm_secret_check(struct tpm *tpm, struct seal_terms terms, const struct tpm_blob *sealed)
{
    TRY(check_terms(tpm, terms, sealed));
    return tpm_run(tpm, load_job, &(struct tpm_key){.blob = sealed});
}

struct opening {
    const struct tpm_key *sealed;
    struct bytes *out;
    const struct tpm_auth *pin;
    struct seal_terms terms;
};

static CK_RV unseal(struct tpm_job *job, struct operand object, struct bytes *out)
{
    WIPED(TPM2B_SENSITIVE_DATA) data = {0};
    const struct command command = {
        "unseal a secret", {object}, .secret_out = true, .ends_hmac = job_ends_hmac(job)};
    TRY(command_send(job, &command, Tss2_Sys_Unseal_Prepare(job->sys, object.entity->handle)));
    TRY(command_check(job, Tss2_Sys_Unseal_Complete(job->sys, &data)));
    return bytes_set(out, TPM2B_VIEW(data));
}

/* The object is loaded last, because the kernel swaps all that is loaded at every command. */
static CK_RV unseal_by_policy(struct tpm_job *job, const struct opening *work,
                              struct entity *object)
{
    if (!work->terms.guard) {
        TRY(job_start_policy(job));
    } else if (!job_take_prepared_sessions(job)) {
        TRY(job_start_policy(job));
        TRY(job_start_hmac(job));
    }
    if (is_bound(work->terms))
        TRY(policy_binding(job, work->terms.binding));
    if (work->terms.guard)
        TRY(policy_guard(job, work->terms.guard, work->pin, NULL));
    TRY(job_load(job, work->sealed->blob, NULL, object));
    return unseal(job, (struct operand)WITH_SESSION(object, &job->policy, NULL), work->out);
}

/* Extending any PCR, as the kernel may at any time, voids a policy that has looked at one. */
static CK_RV policy_job(struct tpm_job *job, void *context)
{
    for (size_t starts = 1;; starts++) {
        struct entity object = {0};
        const CK_RV rv = unseal_by_policy(job, context, &object);
        if (rv == CKR_OK || !command_failed_with(job, TPM2_RC_PCR_CHANGED))
            return rv;
        if (starts == MAX_POLICY_STARTS)
            return FAIL(rv, "the system extends some PCR too often for the TPM to check the boot "
                            "state; try again when it is less busy");
        failure_forget();
        job_drop_temporary(job, object.handle);
        connection_end_session(job->connection, &job->own);
    }
}

/* With `pin` set, the object's auth value is that PIN. */
static CK_RV auth_value_job(struct tpm_job *job, void *context)
{
    const struct opening *work = context;
    const struct tpm_key *key = work->sealed;
    struct entity object;
    TRY(job_load(job, key->blob, key->parent, &object));
    job->final = work->pin != NULL;
    const CK_RV rv =
        unseal(job, (struct operand)WITH_SESSION(&object, job->hmac, &key->auth), work->out);
    return work->pin ? wrong_pin_or(job, rv) : rv;
}

CK_RV tpm_secret_unseal(struct tpm *tpm, struct seal_terms terms, const struct tpm_auth *pin,
                        const struct tpm_blob *sealed, struct secret *out)
{
    AUTO(bytes) data = {0};
    struct opening work = {&(struct tpm_key){.blob = sealed}, &data, terms.guard ? pin : NULL,
                           terms};
    TRY(check_terms(tpm, terms, sealed));
    TRY(terms.guard || is_bound(terms) ? tpm_run_in(tpm, JOB_POLICY_ONLY, policy_job, &work)
                                       : tpm_run(tpm, auth_value_job, &work));
    if (data.size != sizeof out->data)
        return damaged();
    view_copy(out->data, VIEW(data));
    return CKR_OK;
}

CK_RV tpm_pin_seal(struct tpm *tpm, const struct tpm_auth *pin, const struct secret *secret,
                   struct tpm_blob *out)
{
    return tpm_create_sealed(
        tpm, FIXED_IN_THIS_TPM | TPMA_OBJECT_USERWITHAUTH | TPMA_OBJECT_ADMINWITHPOLICY, NULL, pin,
        ARRAY_VIEW(secret->data), out);
}

CK_RV tpm_pin_unseal(struct tpm *tpm, const struct tpm_key *sealed, struct bytes *out)
{
    return tpm_run(tpm, auth_value_job, &(struct opening){sealed, out, .pin = &sealed->auth});
}

CK_RV tpm_unseal(struct tpm *tpm, const struct tpm_key *key, struct bytes *out)
{
    return tpm_run_in(tpm, JOB_KEPT_SALTED, auth_value_job,
                      &(struct opening){.sealed = key, .out = out});
}
