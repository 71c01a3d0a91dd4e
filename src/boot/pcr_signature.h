/* The file of signed PCR policies that `systemd-measure sign` writes. It is not trusted. */
#pragma once

#include "crypto/public_key.h"

enum {
    MAX_SIGNATURE_FILE_SIZE = 1 << 20
};

/* A policy digest, and the RSA key that should have signed it. */
struct signed_policy {
    const struct public_key *key;
    struct view digest;
};

/*
 * Replaces `out` with a signature that holds, from $HOLDFAST_PCR_SIGNATURE or else from systemd's
 * places. CKR_WRONG_BOOT_STATE if there is none.
 */
MUST_USE CK_RV pcr_signature_find(struct signed_policy wanted, struct bytes *out);

/* The same in a file's content. CKR_DATA_INVALID or CKR_SIGNATURE_INVALID, with no cause noted. */
MUST_USE CK_RV pcr_signature_parse(struct view content, struct signed_policy wanted,
                                   struct bytes *out);
