/* What csr and cert have in common: a key that signs for a subject. */
#pragma once

#include "crypto/x509/signing.h"
#include "keys/keys.h"

/* clang-format off */
#define SUBJECT_OPTIONS                                                                      \
    OPTION("subject", "NAME", "as in /O=Example/CN=me; the label as CN by default"),         \
    {"san", "KIND:NAME", "an alternative name: DNS:, IP:, email: or URI:; may be repeated", true}
/* clang-format on */

/* Starts as {0}. */
struct signing {
    const struct invocation *invocation;
    struct found key;
    struct public_key numbers;
    struct identity *identity;
};

void signing_clear(struct signing *signing);

/* Finds the key that the first operand names, and reads --subject and --san. */
MUST_USE CK_RV signing_begin(const struct invocation *invocation, struct signing *out);

/* Asks for the PIN when it comes to sign, once even for a key that re-authenticates. */
struct signer signing_signer(struct signing *signing);
