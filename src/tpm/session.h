/* Inside tpm/ only: starting sessions, and the steps of a policy. */
#pragma once

#include "tpm/command.h"

/* Sets call->hmac, starting a session unless the link has one that is salted to this parent. */
MUST_USE CK_RV call_start_hmac(struct call *call);

/* Starts call->policy. Its success also shows that call->hmac works. */
MUST_USE CK_RV call_start_policy(struct call *call);

/* Steps of call->policy. */
MUST_USE CK_RV policy_secret(struct call *call, const struct entity *entity,
                             const struct tpm_auth *auth);
MUST_USE CK_RV policy_auth_value(struct call *call);
MUST_USE CK_RV policy_command_code(struct call *call, TPM2_CC code);
MUST_USE CK_RV policy_or(struct call *call, const TPML_DIGEST *branches);

/* The same steps worked out on the host. A policy starts with a secret, or is an OR of such. */
MUST_USE CK_RV digest_secret(const struct tpm_name *name, TPM2B_DIGEST *policy);
MUST_USE CK_RV digest_auth_value(TPM2B_DIGEST *policy);
MUST_USE CK_RV digest_command_code(TPM2_CC code, TPM2B_DIGEST *policy);
MUST_USE CK_RV digest_or(const TPML_DIGEST *branches, TPM2B_DIGEST *policy);
