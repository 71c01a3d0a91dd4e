/* Reading X.509 certificates, which are given in DER. Nothing here checks a signature. */
#pragma once

#include "crypto/public_key.h"

enum key_usage {
    USAGE_DIGITAL_SIGNATURE = 1 << 0,
    USAGE_NON_REPUDIATION = 1 << 1,
    USAGE_KEY_ENCIPHERMENT = 1 << 2,
    USAGE_DATA_ENCIPHERMENT = 1 << 3,
    USAGE_KEY_AGREEMENT = 1 << 4,
    USAGE_KEY_CERT_SIGN = 1 << 5,
    USAGE_CRL_SIGN = 1 << 6,
};

/* Starts as {0}. */
struct certificate_facts {
    struct bytes subject; /* these three in DER */
    struct bytes issuer;
    struct bytes serial;
    struct digest key_identifier; /* as public_key_identifier() has it, for any algorithm */
    bool limits_usage;            /* it has the keyUsage extension */
    uint32_t usage;               /* of enum key_usage */
    char subject_text[256];       /* as in RFC 4514, cut off if need be */
    char expires[sizeof "2000-01-01"];
};

void certificate_facts_clear(struct certificate_facts *facts);

/* Both answer CKR_DATA_INVALID for what is not a certificate. */
MUST_USE CK_RV certificate_describe(struct view der, struct certificate_facts *out);
MUST_USE CK_RV certificate_public_key(struct view der, struct public_key *out);

/* The same for a certificate request (PKCS #10). */
MUST_USE CK_RV certificate_request_public_key(struct view der, struct public_key *out);
