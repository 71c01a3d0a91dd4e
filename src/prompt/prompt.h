/*
 * Asking a person for a PIN, for programs that will not do it. Hold no lock while asking or
 * telling: each takes as long as the person does.
 */
#pragma once

#include "prompt/prompt_process.h"
#include "prompt/prompter.h"

/* An open prompt stalls every client of ssh-agent, so none stays for long. */
enum {
    PROMPT_SECONDS = 120,
    NOTICE_SECONDS = 15,
};

/* Both are already escaped. */
struct question {
    char text[900];    /* lines, with no ending after the last */
    char warning[240]; /* one line, or empty */
};

/* The dialogue about one need for a PIN. Starts as {.seconds = PROMPT_SECONDS}. */
struct prompt {
    unsigned seconds;              /* for each answer */
    const struct display *display; /* NULL for this process's own */

    /*
     * To ask on behalf of another process, set its display and the path of its terminal, which is
     * empty if it has none. NULL asks as this process.
     */
    const char *terminal;
    int cancel; /* a descriptor that closes the prompt once it can be read, or 0 */

    /* If set, this runs once, when the first question has been put and its answer is awaited. */
    void (*meanwhile)(struct prompt *prompt);

    struct prompter prompter;      /* once one has been able to ask */
    struct prompt_process process; /* a pinentry stays between questions */
};

void prompt_clear(struct prompt *prompt);

/*
 * Replaces `pin`, which should be locked. CKR_FUNCTION_CANCELED if the person declines or does not
 * answer in time, and CKR_USER_NOT_LOGGED_IN if there is no way to ask.
 */
MUST_USE CK_RV prompt_ask(struct prompt *prompt, const struct question *question,
                          struct bytes *pin);

/* Asks for a yes or no, on behalf of another process. A no is CKR_FUNCTION_CANCELED. */
MUST_USE CK_RV prompt_confirm(struct prompt *prompt, const struct question *question);

/* For each way of asking, to call once its question has been put. */
void prompt_shown(struct prompt *prompt);

/*
 * Whether a wrong PIN may be followed by another question. An askpass program gets only one, since
 * it may be a script that would spend every try on the same answer.
 */
bool prompt_may_ask_again(const struct prompt *prompt);

/* Shows one escaped line, where that can be done: an askpass program can only ask. */
void prompt_tell(struct prompt *prompt, const char *notice);
