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
    char expired[sizeof "2000-01-01"]; /* its last day, if endorsement_verify() found that past */
};

/* Whom and what a verifier accepts. */
struct endorsement_trust {
    struct view authorities; /* a chain too */
    bool allows_expired;     /* the endorsement certificate, but never an authority's */
};

/* Refuses a certificate that is not for an endorsement key. It does not ask who signed it. */
MUST_USE CK_RV endorsement_read(struct view chain, struct endorsement *out);

/* CKR_SIGNATURE_INVALID unless the chain leads to an authority. Sets `endorsement->expired`. */
MUST_USE CK_RV endorsement_verify(struct view chain, const struct endorsement_trust *trust,
                                  struct endorsement *endorsement);
