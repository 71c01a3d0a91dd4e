/* A token's own secrets, sealed by the TPM. Each crosses the bus in a session that ends with it. */
#pragma once

#include "tpm/authorization/binding.h"
#include "tpm/authorization/guard.h"

/* What it takes to unseal. With neither, the store and the TPM are enough. */
struct seal_terms {
    const struct tpm_guard *guard;     /* NULL if no PIN is needed */
    const struct tpm_binding *binding; /* NULL, or not bound, if any boot state will do */
};

/*
 * The second sends `pin` only in the right boot state, and answers as guard.h says. It answers
 * CKR_STORE_DAMAGED if `sealed` was made on other terms, or before the token had its escrow.
 */
MUST_USE CK_RV tpm_secret_seal(struct tpm *tpm, struct seal_terms terms,
                               const struct secret *secret, struct tpm_blob *out);
MUST_USE CK_RV tpm_secret_unseal(struct tpm *tpm, struct seal_terms terms,
                                 const struct tpm_auth *pin, const struct tpm_blob *sealed,
                                 struct secret *out);

/* CKR_STORE_DAMAGED unless this TPM has sealed it on these terms. It needs no PIN. */
MUST_USE CK_RV tpm_secret_check(struct tpm *tpm, struct seal_terms terms,
                                const struct tpm_blob *sealed);

/* Sealing and unsealing for a PIN under the TPM-wide lockout: the SO's, or that of another tool's
 * token. */
MUST_USE CK_RV tpm_pin_seal(struct tpm *tpm, const struct tpm_auth *pin,
                            const struct secret *secret, struct tpm_blob *out);
MUST_USE CK_RV tpm_pin_unseal(struct tpm *tpm, const struct tpm_key *sealed, struct bytes *out);
