/* Whether a stock agent, and the module inside it, could ask the user. */
#pragma once

#include "base/result.h"
#include "prompt/prompter.h"

/*
 * What the module would ask for the PIN with, if the agent has this environment; an agent hides its
 * own. Otherwise CKR_FUNCTION_FAILED, with the remedy.
 */
MUST_USE CK_RV agent_find_prompter(struct prompter *out);

/* Whether such an agent could itself ask for the yes of `ssh-add -c`. It fails in the same way. */
MUST_USE CK_RV agent_check_confirmation(void);
