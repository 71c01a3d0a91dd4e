/* The doctor's checks. None of them changes anything. */
#pragma once

#include "doctor/report.h"
#include "tokens/tokens.h"

/* The device, the chip, and for a token (which may be NULL) the parent and the guard. */
void check_tpm(struct report *report, const struct token *token);

void check_store(struct report *report, struct store *store, const struct tokens *tokens);
void check_module(struct report *report);
void check_agent(struct report *report, struct store *store);
void check_prompt(struct report *report);
void check_p11_kit(struct report *report);
