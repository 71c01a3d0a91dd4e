/* What a request to sign is for, as far as its data and its connection's bindings show. */
#pragma once

#include "serve/binding.h"

enum request_kind {
    REQUEST_UNKNOWN,
    REQUEST_LOGIN,     /* RFC 4252 section 7, or OpenSSH's host-bound form of it */
    REQUEST_SIGNATURE, /* of `ssh-keygen -Y sign`, which git uses */
};

/* Starts as {0}, and borrows from the message and the bindings. */
struct request {
    struct view blob; /* of the key that is to sign */
    struct key_blob key;
    struct view data;
    uint32_t flags;
    const struct bindings *bindings;

    enum request_kind kind;
    struct view subject;               /* a login's user, or a signature's namespace */
    const struct binding *destination; /* where a login is sure to go, or NULL */
};

void request_clear(struct request *request);

/* Takes the whole of an SSH_AGENTC_SIGN_REQUEST. CKR_DATA_INVALID if it is malformed. */
MUST_USE CK_RV request_read(struct view message, const struct bindings *bindings,
                            struct request *out);

bool request_is_forwarded(const struct request *request);
