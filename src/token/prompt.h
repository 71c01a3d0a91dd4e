/* Asking a person for a PIN, for programs that will not do it. */
#pragma once

#include <limits.h>

#include "base/bytes.h"

enum prompter_kind {
    PROMPTER_NONE,
    PROMPTER_ASKPASS,
    PROMPTER_PINENTRY,
    PROMPTER_TERMINAL,
};

struct prompter {
    enum prompter_kind kind;
    char path[PATH_MAX];
};

/* What prompt_pin() would use in this environment. */
void prompter_find(struct prompter *out);

/*
 * Replaces `pin`, which should be locked. `question` is one line, already escaped. Hold no lock:
 * this takes as long as the person does. CKR_FUNCTION_CANCELED if they decline, and
 * CKR_USER_NOT_LOGGED_IN if there is no way to ask.
 */
MUST_USE CK_RV prompt_pin(const char *question, struct bytes *pin);
