/*
 * The control socket of `holdfast agent serve`, from both ends. A connection carries one
 * command. Messages are framed as the agent protocol's are, and hold a type and then strings.
 */
#pragma once

#include "prompt/prompt.h"
#include "serve/paths.h"
#include "serve/wire.h"

enum control_type {
    /* Commands */
    CONTROL_DESCRIBE = 240,
    CONTROL_STATUS,
    CONTROL_LOCK,
    CONTROL_UNLOCK,   /* a key's fingerprint, or an empty string */
    CONTROL_GIVE_PIN, /* the same, but it answers no request that needs a yes */

    /* From the agent */
    CONTROL_DESCRIPTION, /* the paths in struct agent_description */
    CONTROL_KEY,      /* label, token, fingerprint, state, its window's seconds, its rules' fault */
    CONTROL_WAITING,  /* "pin" or "yes", a line as in the log */
    CONTROL_QUESTION, /* text, warning, "pin" or "yes" */
    CONTROL_RESULT,   /* a CK_RV in eight bytes, its cause; always the last message */

    /* To a question */
    CONTROL_ANSWER, /* the PIN, which is empty for a plain yes */
    CONTROL_DECLINE,
};

/* Starts as {.socket = -1}. */
struct control {
    int socket;
    char path[PATH_MAX]; /* of the agent's own socket, as SSH_AUTH_SOCK would have it */
};

void control_clear(struct control *control);

/*
 * Connects to the agent whose socket is `path`. If that is NULL, it is the agent at SSH_AUTH_SOCK
 * or else the one at the default socket. CKR_NOT_FOUND if none of this user's answers there.
 */
MUST_USE CK_RV control_open(const char *path, struct control *out);

MUST_USE CK_RV control_send(const struct control *control, enum control_type type,
                            struct view argument);

/* Replaces `out` with the next message. A CONTROL_RESULT that tells of a failure is returned. */
MUST_USE CK_RV control_receive(const struct control *control, struct bytes *out);

/* Succeeds only once the agent has said that it is locked. */
MUST_USE CK_RV control_lock(const struct control *control);

struct agent_description {
    char store[PATH_MAX];    /* the absolute path of its SQLite file */
    char upstream[PATH_MAX]; /* empty if it was given none */
    char rules[PATH_MAX];
    char log[PATH_MAX];
};

MUST_USE CK_RV control_describe(const struct control *control, struct agent_description *out);

/*
 * Sets `rules` and `log` to the running agent's, whose environment may not be this shell's. If none
 * is running, they are this shell's, and `store` is empty.
 */
MUST_USE CK_RV control_find_files(struct agent_description *out);

/* The agent's end */

#define CKR_NO_ANSWER (CKR_VENDOR_DEFINED | 0x111UL)

/*
 * Asks as prompt_ask() does, or with no `pin` as prompt_confirm(). CKR_NO_ANSWER if either end
 * hangs up, the peer of `client` does, or the time for a prompt passes.
 */
MUST_USE CK_RV control_ask(int socket, int client, const struct question *question,
                           struct bytes *pin);

/* Sends `rv`, with the cause that this thread has noted for it. */
void control_conclude(int socket, CK_RV rv);
