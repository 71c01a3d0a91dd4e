/* Public keys, certificates and signatures in SSH's wire form, as a peer sends them. */
#pragma once

#include "crypto/ssh_key.h"

/* Starts as {0}. The views point into the blob that was read. */
struct key_blob {
    struct bytes plain; /* the key's own wire form, also where the blob is a certificate */
    struct fingerprint fingerprint;

    /* These are set only for a certificate. Nothing in it has been checked. */
    bool is_certificate;
    bool is_current;
    bool is_for_host;       /* and has no critical option */
    struct view principals; /* a row of strings */
    struct view authority;
    struct view certified; /* all that the authority has signed */
    struct view signature;
};

void key_blob_clear(struct key_blob *key);

/* A key of an unknown type is taken as it is. CKR_DATA_INVALID for a malformed certificate. */
MUST_USE CK_RV key_blob_read(struct view blob, struct key_blob *out);

/*
 * CKR_SIGNATURE_INVALID if the signature does not hold, and CKR_KEY_TYPE_INCONSISTENT if the plain
 * key is of a type or size that Holdfast cannot verify.
 */
MUST_USE CK_RV key_blob_verify(struct view plain, struct view message, struct view signature);

struct signature_scheme {
    const char *name;
    enum hash hash;
};

/* How a key signs, given the flags of a request. */
struct signature_scheme signature_scheme(const struct public_key *key, uint32_t flags);
