/* The recovery code: a random SO PIN, which the tool makes unless it is given one. */
#pragma once

#include "tokens/tokens.h"

#define SO_PIN_OPTION OPTION("so-pin-file", "FILE", "read the recovery code (the SO PIN) from FILE")

/* Replaces `code`, which should be locked. */
MUST_USE CK_RV recovery_make(struct bytes *code);

/* Call it before the code takes effect, so that none can be in force that was not shown. */
MUST_USE CK_RV recovery_show(const char *token_label, struct view code);

/* Logs the SO in, with --so-pin-file or the terminal. `code`, which should be locked, keeps it. */
MUST_USE CK_RV recovery_login(const struct invocation *invocation, struct token *token,
                              struct bytes *code);
