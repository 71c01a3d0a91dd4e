/* prompt_ask() and prompt_tell() through a pinentry, which is started if it is not running. */
#pragma once

#include "prompt/prompt.h"

MUST_USE CK_RV ask_pinentry(struct prompt *prompt, const struct question *question,
                            struct bytes *pin);
void tell_pinentry(struct prompt *prompt, const char *notice);
