/* What the files of this folder share. */
#pragma once

#include "login/lock_mark.h"
#include "login/login.h"

struct login {
    struct token_access token; /* its keyring, which holds the token key, is the login's own */
    struct host_policy host;

    pthread_mutex_t pin_mutex; /* one C_Login at a time; held while the TPM works, and first */
    pthread_mutex_t mutex;     /* guards the rest, and is never held while the TPM works */
    enum login_state state;
    struct bytes root;    /* the root secret, while the SO is logged in */
    struct bytes windows; /* the open PIN windows, as pin_windows.c keeps them */
    uint64_t logouts;
    uint64_t locks;
    struct lock_mark mark; /* as an agent last saw it */
    CK_RV offer_answer;    /* see openssh_pin.c */

    struct token_authorization authorization;
    uint64_t revision; /* of the store when `authorization` was read; 0 if unknown */
};

/* How often the login has been ended, to tell whether that happened while a person was asked. */
struct endings {
    uint64_t logouts;
    uint64_t locks;
};

/* An agent first compares the lock mark, and locks if it has changed. */
struct endings login_endings(struct login *login);

/* Completes a deferred login, unless it has been locked or logged out after `since`. */
MUST_USE CK_RV login_complete(struct login *login, struct endings since, const struct secret *root);

/* login_prove() for a caller that has the key's auth value. */
MUST_USE CK_RV login_prove_with(struct login *login, const struct object *key,
                                const struct tpm_auth *key_auth, struct view pin,
                                struct pin_proof **out);
