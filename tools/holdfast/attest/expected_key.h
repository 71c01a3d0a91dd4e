/* The file that `attest verify --key` names. */
#pragma once

#include "crypto/public_key.h"

/*
 * CKR_REJECTED unless the file is this key's authorized_keys line, or the key or a certificate
 * request for it in PEM. Anything more is CKR_BAD_INPUT: the file is likely to go on to
 * authorized_keys or to a CA, where a second key would ride along, unattested.
 */
MUST_USE CK_RV expected_key_check(const char *path, const struct public_key *key);
