/* The boot binding that --pcrs, --pcr-key and --force ask for. */
#pragma once

#include "cli/verb.h"
#include "tpm/authorization/binding.h"

#define PCRS_OPTION OPTION("pcrs", "LIST", "bind to the present values of PCRs, such as 0+7")
#define PCR_KEY_OPTION OPTION("pcr-key", "FILE", "bind to what this RSA key has signed for PCR 11")
#define FORCE_BINDING_OPTION OPTION("force", NULL, "bind even to an unfit PCR or an unsigned state")

/*
 * Reads the PCRs. Where an option is left out, the choice of `before` stands. Without --force it
 * refuses a binding that would protect nothing, or that would not open now.
 */
MUST_USE CK_RV binding_choose(const struct invocation *invocation, struct tpm *tpm,
                              const struct tpm_binding *before, struct tpm_binding *out);

/* Says what a token has just been bound to, and what that leaves open. */
void binding_announce(const char *token_label, const struct tpm_binding *binding);
