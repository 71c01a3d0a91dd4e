/* A public key as people have it: PEM, DER, an OpenSSH line, or a certificate of either kind. */
#pragma once

#include "crypto/public_key.h"

/*
 * Finds the one RSA or EC key in `content`; of a chain of certificates, the first one's. A key of
 * another type is CKR_CURVE_NOT_SUPPORTED, and anything else CKR_DATA_INVALID, with its cause.
 */
MUST_USE CK_RV public_key_parse(struct view content, struct public_key *out);

/* The same for a file, which the cause names. CKR_BAD_INPUT stands for CKR_DATA_INVALID. */
MUST_USE CK_RV public_key_file_read(const char *path, struct public_key *out);
