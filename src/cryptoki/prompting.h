/* The module's way of asking the person for a PIN: in the middle of a call, outside the gate. */
#pragma once

#include "cryptoki/gate.h"
#include "login/authorize.h"
#include "prompt/prompt.h"

/* Declare it AUTO, after the call, as {0}. */
struct prompting {
    struct prompt prompt; /* first, so that its callback can find the rest */
    struct asker asker;
    struct key_use use;
    struct call *call;
    const struct active_operation *operation;

    /* Set when the call first leaves the gate. */
    CK_SESSION_HANDLE session;
    uint64_t operation_order;
    const struct pin_request *request;
};

/*
 * The call's access, with which a mechanism gets the PIN if its key needs one. `operation` is what
 * the key is used for, or NULL in a call that has no Init step.
 *
 * Anything may happen during a prompt. If the session has gone, the mechanism fails and
 * `call->session` is NULL. It also fails if another thread has ended `operation`.
 */
struct token_access prompting_access(struct prompting *prompting, struct call *call,
                                     const struct active_operation *operation);
void prompting_clear(struct prompting *prompting);
