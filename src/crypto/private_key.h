/* RSA and EC private keys while they are on the host: on their way into the TPM, or extractable. */
#pragma once

#include "crypto/public_key.h"

enum key_part {
    PART_PRIVATE, /* RSA's d, or the EC scalar */
    PART_PRIME_1,
    PART_PRIME_2,
    PART_EXPONENT_1,
    PART_EXPONENT_2,
    PART_COEFFICIENT,
    KEY_PARTS,
};

struct private_key;

void private_key_free(struct private_key *key);
DEFINE_OWNED(private_key, private_key_free)

/* For RSA, `bits` and `exponent` count; for EC, `curve`. */
MUST_USE CK_RV private_key_generate(CK_KEY_TYPE type, size_t bits, uint64_t exponent,
                                    enum curve curve, struct private_key **out);

/*
 * These check that the numbers make one key, and answer CKR_ATTRIBUTE_VALUE_INVALID if they do not.
 * Of RSA's parts only d is needed: the primes are recovered, and any other part that is not empty
 * must agree. PKCS #8 is unencrypted DER, may be followed by zero bytes, and has two primes.
 */
MUST_USE CK_RV private_key_from_rsa(const struct public_key *public_half,
                                    const struct view parts[KEY_PARTS], struct private_key **out);
MUST_USE CK_RV private_key_from_scalar(enum curve curve, struct view scalar,
                                       struct private_key **out);
MUST_USE CK_RV private_key_from_pkcs8(struct view der, struct private_key **out);

/*
 * An RSA key of which only d is kept, unchecked, so it may have any number of primes. No TPM can
 * hold it; it serves as an escrow key.
 */
MUST_USE CK_RV private_key_from_exponent(const struct public_key *public_half, struct view d,
                                         struct private_key **out);
bool private_key_lacks_primes(const struct private_key *key);

/* Lasts as long as `key`. */
const struct public_key *private_key_public(const struct private_key *key);

/*
 * Each replaces `out`, which should be locked. Only the EC scalar is padded, to the curve's size.
 */
MUST_USE CK_RV private_key_part(const struct private_key *key, enum key_part part,
                                struct bytes *out);
MUST_USE CK_RV private_key_pkcs8(const struct private_key *key, struct bytes *out);
