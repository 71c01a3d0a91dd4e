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
    struct login *login; /* the token's */
    struct handles *handles;

    pthread_mutex_t mutex; /* guards the rest, and is never held while the TPM works */
    struct session_counts sessions;
    uint64_t logouts_seen;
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

/* C_Login(CKU_SO), which no read-only session may see. */
MUST_USE CK_RV slot_login_so(struct slot *slot, struct view pin);

/* Retires the private objects' handles if there has been a logout. Gives login_logouts(). */
uint64_t slot_notice_logout(struct slot *slot);
