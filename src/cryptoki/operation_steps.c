#include "cryptoki/operation_steps.h"

#include "cryptoki/prompting.h"

enum move {
    MOVE_WHOLE,
    MOVE_PART,
    MOVE_FINAL,
};

struct step {
    enum move move;
    struct view in;
    struct output out;
};

CK_RV step_init(CK_SESSION_HANDLE session, enum purpose purpose, const CK_MECHANISM *mechanism,
                CK_OBJECT_HANDLE key_handle)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    struct task *task = &call.session->tasks[purpose];
    if (mechanism && task->operation && !task->replaceable)
        return CKR_OPERATION_ACTIVE;
    task_clear(task);
    if (!mechanism)
        return CKR_OK;

    OWNED(object) key = NULL;
    if (purpose != PURPOSE_DIGEST)
        TRY(call_key(&call, key_handle, CKR_KEY_HANDLE_INVALID, &key));
    task->order = ++call.session->tasks_begun;
    return operation_begin(&call.access, purpose, mechanism, key, &task->operation);
}

static CK_RV active_task(const struct call *call, enum purpose purpose, struct task **out)
{
    struct task *task = &call->session->tasks[purpose];
    *out = task;
    if (task->operation)
        return CKR_OK;
    const bool logged_out = task->logged_out;
    task->logged_out = false;
    return logged_out ? CKR_USER_NOT_LOGGED_IN : CKR_OPERATION_NOT_INITIALIZED;
}

/* Ends the task after a failure or its last step, and passes the result on. */
static CK_RV settle(struct task *task, CK_RV rv, bool last)
{
    if (rv == CKR_OK ? last : rv != CKR_BUFFER_TOO_SMALL)
        task_clear(task);
    return rv;
}

static CK_RV attempt(struct call *call, const struct task *task, const struct step *step)
{
    if (!is_buffer(step->in.data, step->in.size) || !step->out.size)
        return CKR_ARGUMENTS_BAD;
    call->access.proof = task->proof;
    if (step->move == MOVE_WHOLE)
        return operation_run(task->operation, &call->access, step->in, step->out);
    if (step->move == MOVE_PART)
        return operation_update(task->operation, &call->access, step->in, step->out);
    return operation_finish(task->operation, &call->access, step->out);
}

static CK_RV take_step(CK_SESSION_HANDLE session, enum purpose purpose, const struct step *step)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    struct task *task = NULL;
    TRY(active_task(&call, purpose, &task));
    CK_RV rv = attempt(&call, task, step);

    if (call_needs_pin(&call, rv)) {
        const uint64_t order = task->order;
        OWNED(pin_proof) proof = NULL;
        OWNED(object) key = object_keep(operation_key(task->operation));
        rv = call_prompt(&call, key, true, &proof);
        if (!call.session)
            return rv;

        /* The person agreed to this operation, not to one that another thread put in its place. */
        const CK_RV active = active_task(&call, purpose, &task);
        if (active != CKR_OK)
            return rv == CKR_OK ? active : rv;
        if (task->order != order)
            return CKR_FUNCTION_CANCELED;
        if (rv == CKR_OK && !task->proof)
            task->proof = TAKE(proof);
        if (rv == CKR_OK)
            rv = attempt(&call, task, step);
    }
    if (rv == CKR_PIN_NEEDED)
        rv = CKR_USER_NOT_LOGGED_IN;
    return settle(task, rv, step->move != MOVE_PART && step->out.data);
}

CK_RV step_whole(CK_SESSION_HANDLE session, enum purpose purpose, struct view in, CK_BYTE *out,
                 CK_ULONG *out_size)
{
    return take_step(session, purpose, &(struct step){MOVE_WHOLE, in, {out, out_size}});
}

CK_RV step_part(CK_SESSION_HANDLE session, enum purpose purpose, struct view in, CK_BYTE *out,
                CK_ULONG *out_size)
{
    return take_step(session, purpose, &(struct step){MOVE_PART, in, {out, out_size}});
}

CK_RV step_final(CK_SESSION_HANDLE session, enum purpose purpose, CK_BYTE *out, CK_ULONG *out_size)
{
    return take_step(session, purpose, &(struct step){MOVE_FINAL, NO_BYTES, {out, out_size}});
}

static CK_RV absorb(const struct call *call, const struct task *task, struct view in)
{
    if (!is_buffer(in.data, in.size))
        return CKR_ARGUMENTS_BAD;
    return operation_update(task->operation, &call->access, in, (struct output){0});
}

CK_RV step_absorb(CK_SESSION_HANDLE session, enum purpose purpose, struct view in)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    struct task *task = NULL;
    TRY(active_task(&call, purpose, &task));
    return settle(task, absorb(&call, task, in), false);
}

CK_RV step_absorb_key(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE key_handle)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    struct task *task = NULL;
    TRY(active_task(&call, PURPOSE_DIGEST, &task));
    OWNED(object) key = NULL;
    CK_RV rv = call_key(&call, key_handle, CKR_KEY_HANDLE_INVALID, &key);
    if (rv == CKR_OK)
        rv = operation_digest_key(task->operation, &call.access, key);
    return settle(task, rv, false);
}

CK_RV step_verify(CK_SESSION_HANDLE session, const struct view *in, struct view signature)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    struct task *task = NULL;
    TRY(active_task(&call, PURPOSE_VERIFY, &task));
    if ((in && !is_buffer(in->data, in->size)) || !is_buffer(signature.data, signature.size))
        return settle(task, CKR_ARGUMENTS_BAD, true);
    return settle(task, operation_verify(task->operation, &call.access, in, signature), true);
}

static bool overlaps(struct view in, struct output out)
{
    const uintptr_t from = (uintptr_t)in.data;
    const uintptr_t to = (uintptr_t)out.data;
    return in.data && out.data && out.size &&
           (from < to ? to - from < in.size : from - to < *out.size);
}

static CK_RV run_both(struct call *call, enum purpose cipher, const struct task *other,
                      struct step step)
{
    /*
     * Encrypting in place writes over the plaintext, which is absorbed only once that has worked.
     */
    AUTO(bytes) copy = {0};
    if (cipher == PURPOSE_ENCRYPT && overlaps(step.in, step.out)) {
        TRY(bytes_set(&copy, step.in));
        step.in = VIEW(copy);
    }
    TRY(attempt(call, &call->session->tasks[cipher], &step));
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
    struct task *cipher_task = NULL;
    struct task *other_task = NULL;
    TRY(active_task(&call, cipher, &cipher_task));
    TRY(active_task(&call, other, &other_task));
    const CK_RV rv =
        run_both(&call, cipher, other_task, (struct step){MOVE_PART, in, {out, out_size}});
    return settle(other_task, settle(cipher_task, rv, false), false);
}
