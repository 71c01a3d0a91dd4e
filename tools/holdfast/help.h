/* Help, on standard output. */
#pragma once

#include "cli/verb.h"

void help_overview(void);
void help_verb(const struct verb *verb);

/* Lists the verbs whose first word is `word`; false if there are none. */
bool help_family(const char *word);

/* Says why `words` name no verb, and what may have been meant. Always CKR_USAGE. */
MUST_USE CK_RV help_unknown_verb(char *const *words);
