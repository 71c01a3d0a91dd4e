/*
 * The one way in. Any number of calls may be inside at once. C_Initialize, C_Finalize and fork()
 * wait until none is, so a child inherits no lock and no half-done work.
 *
 * Locks are taken in this order: the gate, a session, a slot, then its login or its handles.
 */
#pragma once

#include "token/session.h"
#include "token/slots.h"

MUST_USE CK_RV gate_open(void);
MUST_USE CK_RV gate_close(void);

/* One call from the application. Declare it first, as AUTO(call) call = {0}. */
struct call {
    struct slots *slots; /* NULL while the call is outside */
    struct sessions *sessions;

    /* After call_enter_session(). */
    struct app_session *session;
    struct slot *slot;
    struct token_access access;
};

MUST_USE CK_RV call_enter(struct call *call);
MUST_USE CK_RV call_enter_session(struct call *call, CK_SESSION_HANDLE handle);

/* The same without a look at the store, for a call that carries on what an Init call began. */
MUST_USE CK_RV call_resume_session(struct call *call, CK_SESSION_HANDLE handle);

/* Leaves, and lets go of every lock. The call may enter again. */
void call_clear(struct call *call);

MUST_USE CK_RV call_object(const struct call *call, CK_OBJECT_HANDLE handle, struct object **out);

/* The same for a key. `invalid` is what this function answers to a handle that is not one. */
MUST_USE CK_RV call_key(const struct call *call, CK_OBJECT_HANDLE handle, CK_RV invalid,
                        struct object **out);

/* Whether an application's pointer and length make sense together. */
static inline bool is_buffer(const void *data, CK_ULONG size)
{
    return data || size == 0;
}
