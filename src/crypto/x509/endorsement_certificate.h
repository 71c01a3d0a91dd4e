/*
 * Certificates of a TPM's endorsement key. A chain is certificates in DER, one after another: that
 * of the key, and then any that help to reach an authority. A refusal is CKR_DATA_INVALID.
 */
#pragma once

#include "crypto/public_key.h"

enum {
    MAX_TPM_FIELD_SIZE = 128,
    MAX_ISSUER_SIZE = 512,
};

/* What the certificate says. The strings may be empty or cut short, and are not escaped. */
struct endorsement {
    struct public_key key;
    char issuer[MAX_ISSUER_SIZE];
    char manufacturer[MAX_TPM_FIELD_SIZE];
    char model[MAX_TPM_FIELD_SIZE];
    char version[MAX_TPM_FIELD_SIZE];
};

/* Appends the certificates that `stored` starts with, without the padding that chips add. */
MUST_USE CK_RV endorsement_chain_append(struct bytes *chain, struct view stored);

/* Refuses a certificate that is not for an endorsement key. It does not ask who signed it. */
MUST_USE CK_RV endorsement_read(struct view chain, struct endorsement *out);

/* CKR_SIGNATURE_INVALID unless the chain leads to one of `authorities`, which is also a chain. */
MUST_USE CK_RV endorsement_verify(struct view chain, struct view authorities);
