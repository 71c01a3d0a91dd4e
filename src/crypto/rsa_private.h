/* The arithmetic that completes and checks an RSA private key. No other folder includes it. */
#pragma once

#include "crypto/openssl.h"

/* Replaces every one of `out`, from the parts that private_key_from_rsa() is given. */
MUST_USE CK_RV rsa_complete(const struct public_key *public_half,
                            const struct view given[KEY_PARTS], struct bytes out[KEY_PARTS]);
