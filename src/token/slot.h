/*
 * A token in its slot, with what all of this application's sessions on it share: the login and the
 * object handles. A token that is re-initialised gets a new one. Counted and thread-safe.
 */
#pragma once

#include "token/handles.h"
#include "token/token.h"

enum {
    MAX_SESSIONS = 16384 /* on one token */
};

struct session_counts {
    CK_ULONG all;
    CK_ULONG read_write;
};

struct slot {
    atomic_size_t references;
    CK_SLOT_ID id;
    struct token *token;
    struct handles *handles;
    atomic_uint_fast64_t logouts; /* a session that sees this rise ends its private work */

    /* See deferred_login.h. */
    atomic_bool defers;    /* while nobody is logged in, the user's login is deferred */
    _Atomic CK_RV refusal; /* of a PIN that the agent has yet to offer this token itself */

    pthread_mutex_t login_mutex; /* one login at a time; held while the TPM works, and first */
    pthread_mutex_t mutex;       /* for `sessions` and a logout; never held while the TPM works */
    struct session_counts sessions;
};

MUST_USE CK_RV slot_open(struct store *store, CK_SLOT_ID id, struct slot **out);
struct slot *slot_keep(struct slot *slot);
void slot_release(struct slot *slot);
DEFINE_OWNED(slot, slot_release)

/* Whether the token has since been deleted or re-initialised, by any process. */
bool slot_is_stale(struct slot *slot);

/* Counting sessions in and out. The last to leave logs out. */
MUST_USE CK_RV slot_join(struct slot *slot, bool read_write);
void slot_leave(struct slot *slot, bool read_write);
struct session_counts slot_sessions(struct slot *slot);

/* `user` is CKU_USER or CKU_SO. */
MUST_USE CK_RV slot_login(struct slot *slot, CK_USER_TYPE user, struct view pin);

/* Whether the user counts as logged in, though the token has not been given its PIN. */
bool slot_is_deferred(struct slot *slot);

/* Whether there was a login to end, deferred or not. */
bool slot_logout(struct slot *slot);

/* Ends a login that the module cannot keep. In a slot that defers, a deferred one remains. */
void slot_drop_login(struct slot *slot);
