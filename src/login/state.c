#include "login/state.h"

static const struct {
    enum login_state next;
    CK_RV refusal;
} TRANSITIONS[LOGIN_STATES][LOGIN_EVENTS] = {
    [LOGIN_PUBLIC][EVENT_DEFER] = {.next = LOGIN_DEFERRED},
    [LOGIN_PUBLIC][EVENT_USER_PIN] = {.next = LOGIN_USER},
    [LOGIN_PUBLIC][EVENT_SO_PIN] = {.next = LOGIN_SO},
    [LOGIN_PUBLIC][EVENT_LOCK] = {.next = LOGIN_PUBLIC},
    [LOGIN_PUBLIC][EVENT_LOGOUT] = {.refusal = CKR_USER_NOT_LOGGED_IN},

    [LOGIN_DEFERRED][EVENT_DEFER] = {.refusal = CKR_USER_ALREADY_LOGGED_IN},
    [LOGIN_DEFERRED][EVENT_USER_PIN] = {.next = LOGIN_USER},
    [LOGIN_DEFERRED][EVENT_SO_PIN] = {.refusal = CKR_USER_ANOTHER_ALREADY_LOGGED_IN},
    [LOGIN_DEFERRED][EVENT_LOCK] = {.next = LOGIN_DEFERRED},
    [LOGIN_DEFERRED][EVENT_LOGOUT] = {.next = LOGIN_PUBLIC},

    [LOGIN_USER][EVENT_DEFER] = {.refusal = CKR_USER_ALREADY_LOGGED_IN},
    [LOGIN_USER][EVENT_USER_PIN] = {.refusal = CKR_USER_ALREADY_LOGGED_IN},
    [LOGIN_USER][EVENT_SO_PIN] = {.refusal = CKR_USER_ANOTHER_ALREADY_LOGGED_IN},
    [LOGIN_USER][EVENT_LOCK] = {.next = LOGIN_DEFERRED},
    [LOGIN_USER][EVENT_LOGOUT] = {.next = LOGIN_PUBLIC},

    [LOGIN_SO][EVENT_DEFER] = {.refusal = CKR_USER_ANOTHER_ALREADY_LOGGED_IN},
    [LOGIN_SO][EVENT_USER_PIN] = {.refusal = CKR_USER_ANOTHER_ALREADY_LOGGED_IN},
    [LOGIN_SO][EVENT_SO_PIN] = {.refusal = CKR_USER_ALREADY_LOGGED_IN},
    [LOGIN_SO][EVENT_LOCK] = {.next = LOGIN_PUBLIC},
    [LOGIN_SO][EVENT_LOGOUT] = {.next = LOGIN_PUBLIC},
};

CK_RV login_transition(enum login_state *state, enum login_event event)
{
    TRY(TRANSITIONS[*state][event].refusal);
    *state = TRANSITIONS[*state][event].next;
    return CKR_OK;
}
