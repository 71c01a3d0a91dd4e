/*
 * A proof is a policy session that has passed the guard. A resource manager gives a program only
 * three or four sessions, so one proof at a time holds a session. Any that is made while that one
 * waits keeps the PIN's auth value or the window's ticket instead, and passes the guard at its use.
 */
#include "tpm/pin_proof.h"

#include <stdlib.h>

#include "tpm/authorization/guard_policy.h"
#include "tpm/authorization/preparation.h"
#include "tpm/policy.h"
#include "tpm/session.h"

struct pin_proof {
    struct tpm_connection *connection;
    const struct tpm *owner;
    struct pin_proof *next;
    bool spent;
    struct tpm_guard guard;
    struct pin_window window; /* all zeros for a key with none */
    bool by_ticket;
    bool by_kept_pin;
    struct bytes pin; /* its auth value, until that is used or forgotten */
};

/*
 * The policy session is salted although no secret crosses in it. Once it has passed the guard it
 * would unseal the root secret, so a probe on the bus must not be able to use it.
 */
static CK_RV pass_by_pin(struct tpm_job *job, struct pin_proof *proof, const struct tpm_auth *pin)
{
    struct pin_window *window = proof->window.reference.size > 0 ? &proof->window : NULL;
    if (!job_take_prepared_sessions(job)) {
        TRY(proof->window.seconds > 0 ? job_start_policy(job) : job_resume_policy(job));
        TRY(job_start_hmac(job));
    }
    TRY(policy_guard(job, &proof->guard, pin, window));
    return policy_auth_value(job);
}

static CK_RV pass_by_ticket(struct tpm_job *job, const struct pin_proof *proof)
{
    TRY(job_resume_policy(job));
    TRY(policy_ticket(job, &proof->guard, &proof->window));
    return policy_auth_value(job);
}

static void spend(struct pin_proof *proof)
{
    struct tpm_connection *connection = proof->connection;
    if (connection->prover == proof) {
        connection_end_session(connection, &connection->proof_session);
        connection->prover = NULL;
    }
    LOCK(&connection->proofs_mutex);
    bytes_clear(&proof->pin);
    proof->spent = true;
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
    proof->by_kept_pin = another_waits && work->pin;
    LOCK(&job->connection->proofs_mutex);
    if (proof->by_kept_pin)
        TRY(bytes_set(&proof->pin, VIEW(*work->pin)));
    proof->next = job->connection->proofs;
    job->connection->proofs = proof;
    return CKR_OK;
}

static CK_RV prove(struct tpm *tpm, const struct tpm_guard *guard, const struct tpm_auth *pin,
                   const struct pin_window *window, struct pin_proof **out)
{
    OWNED(pin_proof) proof = calloc(1, sizeof *proof);
    if (!proof)
        return CKR_HOST_MEMORY;
    proof->connection = tpm->connection;
    proof->owner = tpm;
    proof->guard = *guard;
    proof->by_ticket = !pin;
    proof->pin.locked = true;
    if (window)
        proof->window = *window;
    TRY(tpm_run_in(tpm, JOB_POLICY_ONLY, prove_job, &(struct proving){proof, pin}));
    *out = TAKE(proof);
    return CKR_OK;
}

CK_RV tpm_guard_prove(struct tpm *tpm, const struct tpm_guard *guard, const struct tpm_auth *pin,
                      struct pin_window *window, struct pin_proof **out)
{
    TRY(prove(tpm, guard, pin, window, out));
    if (window)
        *window = (*out)->window;
    /* Passing the guard again is for one use, and opens no second window. */
    (*out)->window.seconds = 0;
    return CKR_OK;
}

CK_RV tpm_guard_prove_by_ticket(struct tpm *tpm, const struct tpm_guard *guard,
                                const struct pin_window *window, struct pin_proof **out)
{
    return prove(tpm, guard, NULL, window, out);
}

CK_RV pin_proof_check_unspent(const struct tpm_job *job, const struct pin_proof *proof)
{
    if (proof->connection != job->connection || proof->spent)
        return FAIL(CKR_USER_NOT_LOGGED_IN, "the proof of the PIN is spent; give the PIN again");
    return CKR_OK;
}

CK_RV pin_proof_session(struct tpm_job *job, struct pin_proof *proof, struct tpm_session **out)
{
    struct tpm_connection *connection = job->connection;
    const bool has_session = connection->prover == proof && connection->proof_session.handle != 0;
    if (!has_session && !proof->by_ticket && !proof->by_kept_pin)
        return FAIL(CKR_DEVICE_ERROR,
                    "the proof of the PIN was lost when the TPM was reset or failed; try again");
    if (!has_session)
        TRY(proof->by_ticket ? pass_by_ticket(job, proof) : pass_by_kept_pin(job, proof));
    *out = has_session ? &connection->proof_session : &job->policy;
    (*out)->reusable = job_may_keep_session(job);
    return CKR_OK;
}

void pin_proof_recycle(struct tpm_job *job, struct pin_proof *proof)
{
    struct tpm_connection *connection = job->connection;
    const bool was_own = connection->prover == proof && job->policy.handle == 0;
    struct tpm_session *used = was_own ? &connection->proof_session : &job->policy;
    if (connection->session.handle == 0) {
        connection->session = *used;
        connection->salted_to = job->tpm->parent.public_area;
        wipe(used, sizeof *used);
    }
    spend(proof);
}

void pin_proof_spend(struct pin_proof *proof)
{
    LOCK(&proof->connection->mutex);
    spend(proof);
}

void pin_proof_free(struct pin_proof *proof)
{
    if (!proof)
        return;
    pin_proof_spend(proof);
    LOCK(&proof->connection->proofs_mutex);
    struct pin_proof **place = &proof->connection->proofs;
    while (*place && *place != proof)
        place = &(*place)->next;
    if (*place)
        *place = proof->next;
    wipe(proof, sizeof *proof);
    free(proof);
}
