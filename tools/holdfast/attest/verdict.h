/* What a verifier has learnt of a key, and how it says so. */
#pragma once

#include "cli/verb.h"
#include "crypto/ssh_key.h"
#include "crypto/x509/endorsement_certificate.h"
#include "tpm/attestation/attestation.h"

/* Starts as {0}. Of a rejected one only the key is shown, since the rest is not proved. */
struct verdict {
    const char *rejection; /* the reason, or NULL */
    bool has_key;
    struct public_key key;
    struct endorsement endorsement;
    enum tpm_pin_rule pin_rule;
    struct fingerprint escrow_key; /* empty unless its holder can recover the key */
};

MUST_USE CK_RV verdict_print(const struct verdict *verdict);
MUST_USE CK_RV verdict_print_json(const struct verdict *verdict);
