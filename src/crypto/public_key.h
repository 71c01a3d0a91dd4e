/* RSA and EC public keys as plain numbers, their encodings, and what can be done with them. */
#pragma once

#include "crypto/hash.h"

enum curve {
    CURVE_NONE,
    CURVE_P256,
    CURVE_P384,
    CURVE_P521,
};

enum {
    MIN_RSA_BITS = 1024,
    MAX_RSA_SIZE = 1024, /* bytes in the modulus of a public key */
    MAX_CURVE_SIZE = 66,
    RSA_DEFAULT_EXPONENT = 65537,
};

struct public_key {
    CK_KEY_TYPE type;  /* CKK_RSA or CKK_EC */
    enum curve curve;  /* EC only */
    uint64_t exponent; /* RSA only */
    size_t size;
    uint8_t data[MAX_RSA_SIZE]; /* the modulus with no leading zero, or the point as 04, x, y */
};

/* Bytes in a coordinate, and bits in the field. */
size_t curve_size(enum curve curve);
size_t curve_bits(enum curve curve);

/* CKA_EC_PARAMS: the curve's OID in DER, in constant memory. */
struct view curve_parameters(enum curve curve);

/*
 * Takes an OID or a curve's name. CKR_CURVE_NOT_SUPPORTED for another curve or explicit parameters,
 * and CKR_DOMAIN_PARAMS_INVALID for anything else.
 */
MUST_USE CK_RV curve_from_parameters(struct view parameters, enum curve *out);

/*
 * These validate what they are given, and answer CKR_ATTRIBUTE_VALUE_INVALID, or
 * CKR_CURVE_NOT_SUPPORTED for another curve. A point may be bare or in a DER OCTET STRING, and
 * compressed or not; it must lie on the curve.
 */
MUST_USE CK_RV public_key_from_rsa(struct view modulus, struct view exponent,
                                   struct public_key *out);
MUST_USE CK_RV public_key_from_point(enum curve curve, struct view point, struct public_key *out);
MUST_USE CK_RV public_key_from_info(struct view info, struct public_key *out);

/* Bits in the modulus or the field. */
size_t public_key_bits(const struct public_key *key);
bool public_key_equal(const struct public_key *a, const struct public_key *b);

/* Each replaces `out`. These two are quick and need no library context. */
MUST_USE CK_RV public_key_info(const struct public_key *key, struct bytes *out);  /* SPKI in DER */
MUST_USE CK_RV public_key_point(const struct public_key *key, struct bytes *out); /* CKA_EC_POINT */

/* The subject key identifier: the SHA-1 of the subjectPublicKey bits. */
MUST_USE CK_RV public_key_identifier(const struct public_key *key, struct digest *out);

/* RSA-OAEP with one hash for the label and the mask. Replaces `out`. */
MUST_USE CK_RV rsa_encrypt_oaep(const struct public_key *key, enum hash hash, struct view label,
                                struct view message, struct bytes *out);

/*
 * ECDH between a key made for the purpose and `peer`. Gives the public half of the former, and
 * replaces `shared` with the x coordinate.
 */
MUST_USE CK_RV ecdh_ephemeral(const struct public_key *peer, struct public_key *ephemeral,
                              struct bytes *shared);
