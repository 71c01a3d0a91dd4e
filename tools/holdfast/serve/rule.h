#pragma once

#include "cli/verb.h"
#include "crypto/ssh_key.h"

/* The first operand is a key's label, or is its fingerprint already. */
MUST_USE CK_RV fingerprint_of_operand(const struct invocation *invocation, struct fingerprint *out);
