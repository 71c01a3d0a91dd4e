/* The states of a token's login, and the events that lead from one to another. */
#pragma once

#include "base/result.h"

enum login_state {
    LOGIN_PUBLIC,
    LOGIN_DEFERRED, /* counts as the user's login, but the PIN is asked for when a key is used */
    LOGIN_USER,
    LOGIN_SO,
    LOGIN_STATES,
};

enum login_event {
    EVENT_DEFER,
    EVENT_USER_PIN,
    EVENT_SO_PIN,
    EVENT_LOCK,
    EVENT_LOGOUT,
    LOGIN_EVENTS,
};

/* Moves `*state` on, or leaves it and gives Cryptoki's code for why the event cannot happen. */
MUST_USE CK_RV login_transition(enum login_state *state, enum login_event event);
