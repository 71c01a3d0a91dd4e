/* The doctor's check of a token's escrow. It needs no PIN, and changes nothing. */
#pragma once

#include "doctor/report.h"
#include "token/token.h"

/* Says nothing of a token that has none. */
void check_escrow(struct report *report, struct token *token);
