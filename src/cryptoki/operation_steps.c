#include "cryptoki/operation_steps.h"

#include "cryptoki/prompting.h"

enum step_kind {
    STEP_WHOLE,
    STEP_PART,
    STEP_FINAL,
};

struct step_request {
    enum step_kind kind;
    struct view in;
    struct output out;
};

CK_RV step_init(CK_SESSION_HANDLE session, enum purpose purpose, const CK_MECHANISM *mechanism,
                CK_OBJECT_HANDLE key_handle)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    struct active_operation *active = &call.session->operations[purpose];
    if (mechanism && active->order && !active->replaceable)
        return CKR_OPERATION_ACTIVE;
    active_operation_clear(active);
    if (!mechanism)
        return CKR_OK;

    OWNED(object) key = NULL;
    if (purpose != PURPOSE_DIGEST)
        TRY(call_key(&call, key_handle, CKR_KEY_HANDLE_INVALID, &key));
    TRY(operation_begin(&call.access, purpose, mechanism, key, &active->operation));
    active->order = ++call.session->operations_begun;
    return CKR_OK;
}

static CK_RV find_active(const struct call *call, enum purpose purpose,
                         struct active_operation **out)
{
    struct active_operation *active = &call->session->operations[purpose];
    *out = active;
    if (active->operation)
        return CKR_OK;
    if (active->order)
        return CKR_OPERATION_ACTIVE;
    const bool logged_out = active->logged_out;
    active->logged_out = false;
    return logged_out ? CKR_USER_NOT_LOGGED_IN : CKR_OPERATION_NOT_INITIALIZED;
}

/* Ends the operation after a failure or its last step, and passes the result on. */
static CK_RV settle(struct active_operation *active, CK_RV rv, bool last)
{
    if (rv == CKR_OK ? last : rv != CKR_BUFFER_TOO_SMALL)
        active_operation_clear(active);
    return rv;
}

static CK_RV run_step(struct operation *operation, const struct token_access *access,
                      const struct step_request *step)
{
    if (!is_buffer(step->in.data, step->in.size) || !step->out.size)
        return CKR_ARGUMENTS_BAD;
    if (step->kind == STEP_WHOLE)
        return operation_run(operation, access, step->in, step->out);
    if (step->kind == STEP_PART)
        return operation_update(operation, access, step->in, step->out);
    return operation_finish(operation, access, step->out);
}

static CK_RV take_step(CK_SESSION_HANDLE session, enum purpose purpose,
                       const struct step_request *step)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    struct active_operation *active = NULL;
    TRY(find_active(&call, purpose, &active));
    AUTO(prompting) prompting = {0};
    struct token_access access = prompting_access(&prompting, &call, active);
    access.proof = active->proof;

    /* During a prompt other threads may use the session, and must not free this under us. */
    OWNED(operation) operation = TAKE(active->operation);
    const uint64_t order = active->order;
    const CK_RV rv = run_step(operation, &access, step);
    if (!call.session || active->order != order)
        return rv;
    active->operation = TAKE(operation);
    return settle(active, rv, step->kind != STEP_PART && step->out.data);
}

CK_RV step_whole(CK_SESSION_HANDLE session, enum purpose purpose, struct view in, CK_BYTE *out,
                 CK_ULONG *out_size)
{
    return take_step(session, purpose, &(struct step_request){STEP_WHOLE, in, {out, out_size}});
}

CK_RV step_part(CK_SESSION_HANDLE session, enum purpose purpose, struct view in, CK_BYTE *out,
                CK_ULONG *out_size)
{
    return take_step(session, purpose, &(struct step_request){STEP_PART, in, {out, out_size}});
}

CK_RV step_final(CK_SESSION_HANDLE session, enum purpose purpose, CK_BYTE *out, CK_ULONG *out_size)
{
    return take_step(session, purpose,
                     &(struct step_request){STEP_FINAL, NO_BYTES, {out, out_size}});
}

static CK_RV absorb(const struct call *call, const struct active_operation *active, struct view in)
{
    if (!is_buffer(in.data, in.size))
        return CKR_ARGUMENTS_BAD;
    return operation_update(active->operation, &call->access, in, (struct output){0});
}

CK_RV step_absorb(CK_SESSION_HANDLE session, enum purpose purpose, struct view in)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    struct active_operation *active = NULL;
    TRY(find_active(&call, purpose, &active));
    return settle(active, absorb(&call, active, in), false);
}

CK_RV step_absorb_key(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE key_handle)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    struct active_operation *active = NULL;
    TRY(find_active(&call, PURPOSE_DIGEST, &active));
    OWNED(object) key = NULL;
    CK_RV rv = call_key(&call, key_handle, CKR_KEY_HANDLE_INVALID, &key);
    if (rv == CKR_OK)
        rv = operation_digest_key(active->operation, &call.access, key);
    return settle(active, rv, false);
}

CK_RV step_verify(CK_SESSION_HANDLE session, const struct view *in, struct view signature)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    struct active_operation *active = NULL;
    TRY(find_active(&call, PURPOSE_VERIFY, &active));
    if ((in && !is_buffer(in->data, in->size)) || !is_buffer(signature.data, signature.size))
        return settle(active, CKR_ARGUMENTS_BAD, true);
    return settle(active, operation_verify(active->operation, &call.access, in, signature), true);
}

static bool overlaps(struct view in, struct output out)
{
    const uintptr_t from = (uintptr_t)in.data;
    const uintptr_t to = (uintptr_t)out.data;
    return in.data && out.data && out.size &&
           (from < to ? to - from < in.size : from - to < *out.size);
}

static CK_RV run_both(struct call *call, enum purpose cipher, const struct active_operation *other,
                      struct step_request step)
{
    /*
     * Encrypting in place writes over the plaintext, which is absorbed only once that has worked.
     */
    AUTO(bytes) copy = {0};
    if (cipher == PURPOSE_ENCRYPT && overlaps(step.in, step.out)) {
        TRY(bytes_set(&copy, step.in));
        step.in = VIEW(copy);
    }
    TRY(run_step(call->session->operations[cipher].operation, &call->access, &step));
    if (!step.out.data)
        return CKR_OK;
    return absorb(call, other,
                  cipher == PURPOSE_ENCRYPT ? step.in : view_of(step.out.data, *step.out.size));
}

CK_RV step_dual(CK_SESSION_HANDLE session, enum purpose cipher, enum purpose other, struct view in,
                CK_BYTE *out, CK_ULONG *out_size)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    struct active_operation *cipher_active = NULL;
    struct active_operation *other_active = NULL;
    TRY(find_active(&call, cipher, &cipher_active));
    TRY(find_active(&call, other, &other_active));
    const CK_RV rv = run_both(&call, cipher, other_active,
                              (struct step_request){STEP_PART, in, {out, out_size}});
    return settle(other_active, settle(cipher_active, rv, false), false);
}
