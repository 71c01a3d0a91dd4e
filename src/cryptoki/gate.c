#include "cryptoki/gate.h"

#include <unistd.h>

#include "crypto/context.h"

struct library {
    struct slots *slots; /* NULL unless initialised in this process */
    struct sessions *sessions;
};

static struct {
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    size_t calls; /* that are inside */
    bool barred;  /* one thread wants them out; no more come in, or fork() could starve */
    struct library library;

    /*
     * The parent's, in a forked child. It is never used or freed: SQLite forbids even closing an
     * inherited connection, and the child may have given its descriptors to other files.
     */
    struct library inherited;
} gate = {.mutex = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};

static _Thread_local bool inside;
static _Thread_local pid_t forking; /* the process that this thread is in the middle of forking */

/* Wants the mutex held. The host's own fork handlers may call in while ours bar the gate. */
static void await_admission(void)
{
    while (gate.barred && !forking)
        pthread_cond_wait(&gate.changed, &gate.mutex);
}

static void bar(void)
{
    LOCK(&gate.mutex);
    await_admission();
    gate.barred = true;
    while (gate.calls > 0)
        pthread_cond_wait(&gate.changed, &gate.mutex);
}

static void unbar(void)
{
    LOCK(&gate.mutex);
    gate.barred = forking != 0;
    pthread_cond_broadcast(&gate.changed);
}

/* A thread that forks from inside, as a TCTI may, cannot wait for the calls to end. */
static void before_fork(void)
{
    if (!inside)
        bar();
    forking = getpid();
}

static void after_fork_in_parent(void)
{
    forking = 0;
    if (!inside)
        unbar();
}

static void start_child(void)
{
    forking = 0;
    pthread_mutex_init(&gate.mutex, NULL);
    pthread_cond_init(&gate.changed, NULL);
    gate.calls = inside;
    gate.barred = false;
    if (gate.library.slots)
        gate.inherited = gate.library;
    gate.library = (struct library){0};
}

static void after_fork_in_child(void)
{
    if (forking)
        start_child();
}

/* In the child, a host's fork handler may call in before ours has run. */
static void notice_fork(void)
{
    if (forking && forking != getpid())
        start_child();
}

static int watch_error;

/* Later than the lower layers' handlers, so that calls end before those take their locks. */
static void watch_forks(void)
{
    watch_error = pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

CK_RV gate_open(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    if (watch_error)
        return CKR_HOST_MEMORY;
    notice_fork();

    LOCK(&gate.mutex);
    await_admission();
    if (gate.library.slots)
        return CKR_CRYPTOKI_ALREADY_INITIALIZED;
    OWNED(slots) slots = NULL;
    TRY(slots_new(&slots));
    TRY(sessions_new(&gate.library.sessions));
    gate.library.slots = TAKE(slots);
    return CKR_OK;
}

CK_RV gate_close(void)
{
    notice_fork();
    bar();
    const struct library library = gate.library;
    gate.library = (struct library){0};
    if (library.slots) {
        inside = true;
        sessions_free(library.sessions);
        slots_free(library.slots);
        crypto_release();
        inside = false;
    }
    unbar();
    return library.slots ? CKR_OK : CKR_CRYPTOKI_NOT_INITIALIZED;
}

CK_RV call_enter(struct call *call)
{
    notice_fork();
    LOCK(&gate.mutex);
    await_admission();
    if (!gate.library.slots)
        return CKR_CRYPTOKI_NOT_INITIALIZED;
    gate.calls++;
    inside = true;
    call->slots = gate.library.slots;
    call->sessions = gate.library.sessions;
    return CKR_OK;
}

static CK_RV claim(struct call *call, CK_SESSION_HANDLE handle, bool refresh)
{
    TRY(call_enter(call));
    TRY(sessions_claim(call->sessions, handle, refresh, &call->session));
    call->slot = call->session->slot;
    call->access = app_session_access(call->session);
    return CKR_OK;
}

CK_RV call_enter_session(struct call *call, CK_SESSION_HANDLE handle)
{
    return claim(call, handle, true);
}

CK_RV call_resume_session(struct call *call, CK_SESSION_HANDLE handle)
{
    return claim(call, handle, false);
}

void call_clear(struct call *call)
{
    failure_report();
    if (call->session) {
        app_session_notice_logout(call->session);
        app_session_yield(call->session);
    }
    if (call->slots) {
        LOCK(&gate.mutex);
        inside = false;
        if (--gate.calls == 0 && gate.barred)
            pthread_cond_broadcast(&gate.changed);
    }
    *call = (struct call){0};
}

CK_RV call_object(const struct call *call, CK_OBJECT_HANDLE handle, struct object **out)
{
    return handles_get(call->slot->handles, &call->access, handle, out);
}

CK_RV call_key(const struct call *call, CK_OBJECT_HANDLE handle, CK_RV invalid, struct object **out)
{
    OWNED(object) object = NULL;
    const CK_RV rv = call_object(call, handle, &object);
    if (rv == CKR_OBJECT_HANDLE_INVALID || (rv == CKR_OK && !object_is_key(object)))
        return invalid;
    *out = TAKE(object);
    return rv;
}
