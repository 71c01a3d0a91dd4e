/* Whether the module could ask for the PIN from inside an agent. */
#pragma once

#include "base/result.h"
#include "prompt/prompter.h"

/*
 * What it would ask with, if the agent has this environment; an agent hides its own. Otherwise
 * CKR_FUNCTION_FAILED, with the remedy.
 */
MUST_USE CK_RV agent_find_prompter(struct prompter *out);
