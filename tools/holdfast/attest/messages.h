/* What is inside the PEM files of an attestation. docs/guides/attest.md has the format. */
#pragma once

#include "tpm/attestation/attestation.h"

#define REQUEST_LABEL "HOLDFAST ATTESTATION REQUEST"
#define CHALLENGE_LABEL "HOLDFAST ATTESTATION CHALLENGE"
#define ANSWER_LABEL "HOLDFAST ATTESTATION ANSWER"

/* Both start as {0}. */
struct attestation_request {
    struct bytes chain;
    struct tpm_statement statement;
    struct tpm_guard guard; /* no private area is sent */
    struct tpm_public unusual_endorsement;
    struct digest window; /* the policyRef of a key with a PIN window */
};

struct challenge {
    struct public_key endorsement;
    struct tpm_credential credential;
};

void attestation_request_clear(struct attestation_request *request);
void challenge_clear(struct challenge *challenge);

/* Each appends to `out`. */
MUST_USE CK_RV attestation_request_encode(const struct attestation_request *request,
                                          struct bytes *out);
MUST_USE CK_RV challenge_encode(const struct challenge *challenge, struct bytes *out);

/* These check the form alone, and refuse with CKR_DATA_INVALID. */
MUST_USE CK_RV attestation_request_decode(struct view encoded, struct attestation_request *out);
MUST_USE CK_RV challenge_decode(struct view encoded, struct challenge *out);
