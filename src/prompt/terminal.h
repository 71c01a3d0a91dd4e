/* prompt_ask() and prompt_tell() on a terminal. */
#pragma once

#include "prompt/prompt.h"

MUST_USE CK_RV ask_terminal(struct prompt *prompt, const struct question *question,
                            struct bytes *pin);
void tell_terminal(const struct prompt *prompt, const char *notice);
