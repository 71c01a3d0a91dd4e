/* prompt_ask() and prompt_tell() on the controlling terminal. */
#pragma once

#include "prompt/prompt.h"

MUST_USE CK_RV ask_terminal(struct prompt *prompt, const struct question *question,
                            struct bytes *pin);
void tell_terminal(const char *notice);
