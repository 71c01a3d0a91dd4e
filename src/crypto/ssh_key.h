/* Public keys as SSH encodes and names them. */
#pragma once

#include "crypto/public_key.h"

struct fingerprint {
    char text[sizeof "SHA256:" + 43];
};

/* Such as "ssh-rsa" or "ecdsa-sha2-nistp256". */
const char *ssh_algorithm(CK_KEY_TYPE type, enum curve curve);

/* Replaces `out` with the wire form: RFC 4253 section 6.6, RFC 5656 section 3.1. */
MUST_USE CK_RV ssh_encode(const struct public_key *key, struct bytes *out);

/* What `ssh-keygen -l` shows. The first takes the wire form of a key of any type. */
MUST_USE CK_RV ssh_fingerprint_encoded(struct view encoded, struct fingerprint *out);
MUST_USE CK_RV ssh_fingerprint(const struct public_key *key, struct fingerprint *out);
