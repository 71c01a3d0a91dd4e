/* Inside tpm/ only: satisfied policy sessions that outlive the call that made them. */
#pragma once

#include "tpm/call.h"

/* Takes call->policy over. */
MUST_USE CK_RV proof_from_policy(struct call *call, struct tpm_proof **out);

MUST_USE CK_RV proof_check_unspent(const struct call *call, const struct tpm_proof *proof);

/* Readies the proof's session for one command. */
MUST_USE CK_RV proof_session(struct call *call, struct tpm_proof *proof, struct tpm_session **out);

/* Takes the link's lock. */
void proof_spend(struct tpm_proof *proof);
