/*
 * An application's sessions. A thread claims one for the length of a call, which keeps other
 * threads out of that session alone.
 */
#pragma once

#include "mechanism/operation.h"
#include "token/map.h"
#include "token/search.h"
#include "token/slot.h"

/* What a session is doing for one purpose. */
struct active_operation {
    struct operation *operation; /* NULL if none, or while a step has it and asks for the PIN */
    struct pin_proof *proof;     /* from a context login */
    uint64_t order;              /* higher for one that began later; 0 if none */
    bool logged_out;             /* a logout ended it, and the application has not been told */
    bool replaceable;            /* an Init call may end it */
};

void active_operation_clear(struct active_operation *active);

struct app_session {
    struct map_node node; /* its key is the handle */
    atomic_size_t references;
    struct slot *slot;
    bool read_write;

    pthread_mutex_t mutex; /* for all that follows */
    bool closed;
    bool owns_objects;
    uint64_t logouts_seen;
    uint64_t operations_begun;
    struct active_operation operations[PURPOSES];
    struct search *search;
};

/* Thread-safe. */
struct sessions;

MUST_USE CK_RV sessions_new(struct sessions **out);
void sessions_free(struct sessions *sessions);
DEFINE_OWNED(sessions, sessions_free)

MUST_USE CK_RV sessions_open(struct sessions *sessions, struct slot *slot, bool read_write,
                             CK_SESSION_HANDLE *out);

/* Closing waits for a call that is using the session. */
MUST_USE CK_RV sessions_close(struct sessions *sessions, CK_SESSION_HANDLE handle);

/* Also those on a token that has since left the slot. 0 stands for every slot. */
void sessions_close_all(struct sessions *sessions, CK_SLOT_ID id);

/*
 * `refresh` asks the store: CKR_DEVICE_REMOVED if the token is gone. Its sessions are then closed,
 * unless the host defers its login.
 */
MUST_USE CK_RV sessions_claim(struct sessions *sessions, CK_SESSION_HANDLE handle, bool refresh,
                              struct app_session **out);
void app_session_yield(struct app_session *session);

/* The rest want the session claimed. */

/* The session's present rights, with no proof. */
struct token_access app_session_access(const struct app_session *session);

/* Ends what the session was doing with private keys, if there has been a logout since. */
void app_session_notice_logout(struct app_session *session);

/* C_Login(CKU_CONTEXT_SPECIFIC). */
MUST_USE CK_RV app_session_reauthenticate(struct app_session *session, struct view pin);

/* handles_add(), with this session as the owner. */
MUST_USE CK_RV app_session_add(struct app_session *session, const struct token_access *access,
                               struct object *const *objects, size_t length, CK_OBJECT_HANDLE *out);
void app_session_end_search(struct app_session *session);
