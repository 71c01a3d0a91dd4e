/*
 * A proof is a policy session that has passed the guard. A resource manager gives a program only
 * three or four sessions, so one proof at a time holds a session. Any that is made while that one
 * waits keeps the PIN's auth value or the window's ticket instead, and passes the guard at its use.
 */
#include <stdlib.h>

#include "tpm/authorization/guard_policy.h"
#include "tpm/authorization/preparation.h"
#include "tpm/pin_proof.h"
#include "tpm/policy.h"
#include "tpm/session.h"

struct guard_proof {
    struct pin_proof proof; /* first, so that a pointer to it leads to the rest */
    struct tpm_guard guard;
    struct pin_window window; /* all zeros for a key with none */
};

static struct guard_proof *whole(struct pin_proof *proof)
{
    return (struct guard_proof *)proof;
}

/*
 * The policy session is salted although no secret crosses in it. Once it has passed the guard it
 * would unseal the root secret, so a probe on the bus must not be able to use it.
 */
static CK_RV pass_by_pin(struct tpm_job *job, struct pin_proof *proof, const struct tpm_auth *pin)
{
    struct pin_window *window =
        whole(proof)->window.reference.size > 0 ? &whole(proof)->window : NULL;
    if (!job_take_prepared_sessions(job)) {
        TRY(whole(proof)->window.seconds > 0 ? job_start_policy(job) : job_resume_policy(job));
        TRY(job_start_hmac(job));
    }
    TRY(policy_guard(job, &whole(proof)->guard, pin, window));
    return policy_auth_value(job);
}

static CK_RV pass_by_ticket(struct tpm_job *job, struct pin_proof *proof)
{
    TRY(job_resume_policy(job));
    TRY(policy_ticket(job, &whole(proof)->guard, &whole(proof)->window));
    return policy_auth_value(job);
}

void tpm_forget_pins(struct tpm *tpm)
{
    LOCK(&tpm->connection->proofs_mutex);
    for (struct pin_proof *proof = tpm->connection->proofs; proof; proof = proof->next)
        if (proof->owner == tpm)
            bytes_clear(&proof->pin);
}

static bool fetch_kept_pin(const struct pin_proof *proof, struct tpm_auth *out)
{
    LOCK(&proof->connection->proofs_mutex);
    out->size = proof->pin.size;
    view_copy(out->data, VIEW(proof->pin));
    return out->size > 0;
}

/* If another process has changed the PIN, the proofs that keep the old one spend one try in all. */
static CK_RV pass_by_kept_pin(struct tpm_job *job, struct pin_proof *proof)
{
    AUTO(tpm_auth) pin = {0};
    if (!fetch_kept_pin(proof, &pin))
        return FAIL(CKR_USER_NOT_LOGGED_IN, "the login or the PIN has changed; give the PIN again");
    const CK_RV rv = pass_by_pin(job, proof, &pin);
    if (rv != CKR_PIN_INCORRECT)
        return rv;
    tpm_forget_pins(job->tpm);
    return FAIL(CKR_USER_NOT_LOGGED_IN, "the PIN has been changed; give the new one");
}

static void take_session(struct tpm_job *job, const struct pin_proof *proof)
{
    job->connection->prover = proof;
    job->connection->proof_session = job->policy;
    wipe(&job->policy, sizeof job->policy);
}

struct proving {
    struct pin_proof *proof;
    const struct tpm_auth *pin; /* NULL for a proof by ticket */
};

static CK_RV prove_job(struct tpm_job *job, void *context)
{
    const struct proving *work = context;
    struct pin_proof *proof = work->proof;
    const bool another_waits = job->connection->prover != NULL;
    if (work->pin)
        TRY(pass_by_pin(job, proof, work->pin));
    else if (!another_waits)
        TRY(pass_by_ticket(job, proof));

    if (!another_waits)
        take_session(job, proof);
    LOCK(&job->connection->proofs_mutex);
    if (another_waits && work->pin) {
        TRY(bytes_set(&proof->pin, VIEW(*work->pin)));
        proof->pass_guard = pass_by_kept_pin;
    }
    proof->next = job->connection->proofs;
    job->connection->proofs = proof;
    return CKR_OK;
}

static CK_RV prove(struct tpm *tpm, const struct tpm_guard *guard, const struct tpm_auth *pin,
                   const struct pin_window *window, struct pin_proof **out)
{
    struct guard_proof *made = calloc(1, sizeof *made);
    if (!made)
        return CKR_HOST_MEMORY;
    OWNED(pin_proof) proof = &made->proof;
    proof->size = sizeof *made;
    proof->connection = tpm->connection;
    proof->owner = tpm;
    made->guard = *guard;
    proof->pass_guard = pin ? NULL : pass_by_ticket;
    proof->pin.locked = true;
    if (window)
        made->window = *window;
    TRY(tpm_run_in(tpm, JOB_POLICY_ONLY, prove_job, &(struct proving){proof, pin}));
    *out = TAKE(proof);
    return CKR_OK;
}

CK_RV tpm_guard_prove(struct tpm *tpm, const struct tpm_guard *guard, const struct tpm_auth *pin,
                      struct pin_window *window, struct pin_proof **out)
{
    TRY(prove(tpm, guard, pin, window, out));
    if (window)
        *window = whole(*out)->window;
    /* Passing the guard again is for one use, and opens no second window. */
    whole(*out)->window.seconds = 0;
    return CKR_OK;
}

CK_RV tpm_guard_prove_by_ticket(struct tpm *tpm, const struct tpm_guard *guard,
                                const struct pin_window *window, struct pin_proof **out)
{
    return prove(tpm, guard, NULL, window, out);
}
