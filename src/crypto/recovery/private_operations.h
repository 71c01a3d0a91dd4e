/* Computing with a private key on the host, which only the recovery of escrowed keys does. */
#pragma once

#include "crypto/private_key.h"

/* Each replaces `out`, which should be locked. The first needs `in` to be below the modulus. */
MUST_USE CK_RV rsa_private_power(const struct private_key *key, struct view in, struct bytes *out);
MUST_USE CK_RV ecdh_shared_x(const struct private_key *key, const struct public_key *peer,
                             struct bytes *out);

/* An RSA key from all that a TPM keeps of it. CKR_ATTRIBUTE_VALUE_INVALID if that is no key. */
MUST_USE CK_RV private_key_from_prime(const struct public_key *public_half, struct view prime,
                                      struct private_key **out);

/*
 * An RSA key from its private exponent alone, for one that has more than two primes.
 * CKR_ATTRIBUTE_VALUE_INVALID unless `d` undoes the public exponent.
 */
MUST_USE CK_RV private_key_without_primes(const struct public_key *public_half, struct view d,
                                          struct private_key **out);
