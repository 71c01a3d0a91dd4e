/* What a restore would change, told on standard error before it happens. */
#pragma once

#include "store/tokens.h"

/* Whether the token reaches its TPM as a new one would. A TCTI can name a library or a command. */
bool has_usual_tcti(const struct token_record *token);

/* Slots and ids differ from store to store, and labels need not be unique. */
bool token_find_by_serial(struct store *store, const char *serial, struct token_record *out);

/* Says if a token of the backup will need a reset, or not work at all. It spends no try. */
void forecast_token(struct store *store, const struct token_record *token);

/* Names each object of `store` that is missing or damaged in `snapshot`. */
MUST_USE CK_RV forecast_losses(struct store *store, struct store *snapshot);
