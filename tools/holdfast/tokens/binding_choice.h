/* The boot binding that --pcrs, --pcr-key and --force ask for. */
#pragma once

#include "cli/verb.h"
#include "token/token.h"

#define PCRS_OPTION OPTION("pcrs", "LIST", "bind to these PCRs, as in 0+7 or 0+7:sha256=HEX")
#define PCR_KEY_OPTION OPTION("pcr-key", "FILE", "bind to what this RSA key has signed for PCR 11")
#define FORCE_BINDING_OPTION OPTION("force", NULL, "bind even to an unfit PCR or an unsigned state")

/*
 * Reads the PCRs. Where an option is left out, the choice of `before` stands. Without --force it
 * refuses a binding that would protect nothing, or that would not open now for a reason other than
 * a stated value.
 */
MUST_USE CK_RV binding_choose(const struct invocation *invocation, struct tpm *tpm,
                              const struct tpm_binding *before, struct tpm_binding *out);

/* The PCRs to which --pcrs gives a value. Bit N stands for PCR N. */
uint32_t binding_stated_pcrs(const struct invocation *invocation);

/* Whether `binding` has all that the options name. It does not read the PCRs. */
MUST_USE CK_RV binding_matches(const struct invocation *invocation,
                               const struct tpm_binding *binding, bool *out);

/*
 * Says what a token has just been bound to, and what that leaves open. CKR_WRONG_BOOT_STATE if it
 * does not open now, unless the options asked for that.
 */
MUST_USE CK_RV binding_announce(const struct invocation *invocation, struct token *token,
                                const struct tpm_binding *binding);
