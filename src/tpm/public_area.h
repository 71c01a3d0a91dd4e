/* What a public area says. All of it is worked out on the host; a bad one is CKR_STORE_DAMAGED. */
#pragma once

#include "tpm/tpm.h"

enum tpm_type {
    TPM_TYPE_RSA,
    TPM_TYPE_EC,
    TPM_TYPE_AES,
    TPM_TYPE_HMAC,
    TPM_TYPE_SEALED,
};

struct tpm_traits {
    enum tpm_type type;
    bool born_inside; /* fixedTPM, fixedParent and sensitiveDataOrigin */
    bool wants_proof; /* its auth value alone does not authorise it */
    bool no_lockout;
    bool signs;
    bool decrypts;
    bool restricted;
    enum hash tied_hash; /* the one hash that another tool's key is limited to, or HASH_NONE */
};

MUST_USE CK_RV tpm_public_traits(const struct tpm_public *area, struct tpm_traits *out);
MUST_USE CK_RV tpm_public_key(const struct tpm_public *area, struct public_key *out);
MUST_USE CK_RV tpm_public_name(const struct tpm_public *area, struct tpm_name *out);
