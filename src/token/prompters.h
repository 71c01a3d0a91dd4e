/* The ways of doing prompt_ask() and prompt_tell(). */
#pragma once

#include "token/prompt.h"

MUST_USE CK_RV ask_pinentry(struct prompt *prompt, const struct question *question,
                            struct bytes *pin);
void tell_pinentry(struct prompt *prompt, const char *notice);

MUST_USE CK_RV ask_terminal(const struct prompt *prompt, const struct question *question,
                            struct bytes *pin);
void tell_terminal(const char *notice);
