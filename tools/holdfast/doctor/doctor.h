/* The doctor's checks. None of them changes anything. */
#pragma once

#include "doctor/report.h"
#include "tokens/tokens.h"

/* The device, the chip, and for a token (which may be NULL) the parent and the guard. */
void check_tpm(struct report *report, const struct token *token);

/* Parts of that. The first gives `*out` even if it answers that the TPM does not work. */
bool check_device_and_chip(struct report *report, const char *tcti,
                           const struct token_record *token, struct tpm **out);
void check_rsa(struct report *report, struct tpm *tpm, const struct token_record *token);
void check_lockout(struct report *report, struct tpm *tpm, bool covers_pin);

/* Says nothing if the store owns every index that has the form of a guard. */
void check_nv_indices(struct report *report, const struct invocation *invocation);

void check_store(struct report *report, struct store *store, const struct tokens *tokens);
void check_module(struct report *report);
void check_agent(struct report *report, struct store *store);
void check_prompt(struct report *report);
void check_p11_kit(struct report *report);
