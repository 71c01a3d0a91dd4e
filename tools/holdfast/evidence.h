/* What is inside the PEM files of an attestation. docs/attest.md has the format. */
#pragma once

#include "tpm/attest.h"

#define EVIDENCE_LABEL "HOLDFAST ATTESTATION REQUEST"
#define CHALLENGE_LABEL "HOLDFAST ATTESTATION CHALLENGE"
#define ANSWER_LABEL "HOLDFAST ATTESTATION ANSWER"

/* Both start as {0}. */
struct evidence {
    struct bytes chain;
    struct tpm_statement statement;
    struct tpm_guard guard; /* no private area is sent */
};

struct challenge {
    struct public_key endorsement;
    struct tpm_credential credential;
};

void evidence_clear(struct evidence *evidence);
void challenge_clear(struct challenge *challenge);

/* Each appends to `out`. */
MUST_USE CK_RV evidence_encode(const struct evidence *evidence, struct bytes *out);
MUST_USE CK_RV challenge_encode(const struct challenge *challenge, struct bytes *out);

/* These check the form alone, and refuse with CKR_DATA_INVALID. */
MUST_USE CK_RV evidence_decode(struct view encoded, struct evidence *out);
MUST_USE CK_RV challenge_decode(struct view encoded, struct challenge *out);
