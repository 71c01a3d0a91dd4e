/*
 * What the files of this folder share. No other folder includes it.
 *
 * A private library context does not keep out an engine that the host program has made its default:
 * EVP_DigestInit, EVP_CipherInit, RAND_bytes_ex and EVP_PKEY_CTX_new_from_pkey all ask the engines
 * first. BN_*, EC_POINT_*, ASN1_* and this folder's own functions never do, and start faster too.
 * (OpenSSL does draw RSA primes and blinding factors from a host's random engine, if it has one.)
 */
#pragma once

#include <openssl/asn1.h>
#include <openssl/bn.h>
#include <openssl/ec.h>
#include <openssl/evp.h>

#include "crypto/private_key.h"

/* For EVP_PKEY_CTX_new_from_name(): an engine captures "RSA" and "EC", but not these. */
#define RSA_ALGORITHM "1.2.840.113549.1.1.1"
#define EC_ALGORITHM "1.2.840.10045.2.1"

/*
 * Goes first in a function that calls OpenSSL. At the end of the scope the error queue is as it
 * was, and the thread holds nothing of the context, so another thread may release it.
 */
#define OPENSSL_SCOPE CLEANUP(openssl_leave) UNUSED int openssl_scope = openssl_enter()
int openssl_enter(void);
void openssl_leave(const int *scope);

/* Notes OpenSSL's reason for failing to do `what`, and gives the code to return. */
#define OPENSSL_FAILED(what) (openssl_note_failure(what), (CK_RV)CKR_FUNCTION_FAILED)
void openssl_note_failure(const char *what);

/* Both last until crypto_release(), and are not the caller's to free. */
MUST_USE CK_RV crypto_context(OSSL_LIB_CTX **out);
MUST_USE CK_RV crypto_digest(enum hash hash, const EVP_MD **out);

/* OpenSSL's name for a hash; NULL for HASH_NONE. */
const char *hash_name(enum hash hash);
size_t hash_block_size(enum hash hash);

/* OWNED for OpenSSL's types, as in `SCOPED(BIGNUM) n = NULL`. */
/* NOLINTBEGIN(bugprone-macro-parentheses): a type cannot be put in parentheses. */
#define SCOPED(type) CLEANUP(type##_drop) type *
#define DEFINE_SCOPED(type, release)                      \
    UNUSED static inline void type##_drop(type **pointer) \
    {                                                     \
        release(*pointer);                                \
    }

/* SCOPED, and type_new(), for a structure that ASN1_SEQUENCE describes. */
#define DEFINE_SCOPED_ITEM(type)                                      \
    UNUSED static inline type *type##_new(void)                       \
    {                                                                 \
        return (type *)ASN1_item_new(ASN1_ITEM_rptr(type));           \
    }                                                                 \
    UNUSED static inline void type##_drop(type **pointer)             \
    {                                                                 \
        ASN1_item_free((ASN1_VALUE *)*pointer, ASN1_ITEM_rptr(type)); \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

DEFINE_SCOPED(BIGNUM, BN_clear_free)
DEFINE_SCOPED(BN_CTX, BN_CTX_free)
DEFINE_SCOPED(EC_GROUP, EC_GROUP_free)
DEFINE_SCOPED(EC_POINT, EC_POINT_clear_free)
DEFINE_SCOPED(EVP_MD_CTX, EVP_MD_CTX_free)
DEFINE_SCOPED(EVP_PKEY, EVP_PKEY_free)
DEFINE_SCOPED(EVP_PKEY_CTX, EVP_PKEY_CTX_free)

/* The caller frees what these make. Numbers are big-endian. */
MUST_USE CK_RV bignum_context(BN_CTX **out);
MUST_USE CK_RV bignum_from_view(struct view number, BIGNUM **out);
MUST_USE CK_RV curve_group(enum curve curve, EC_GROUP **out);

/* Replaces `out` with `number`, padded to `size` bytes unless that is 0. */
MUST_USE CK_RV bignum_to_bytes(const BIGNUM *number, size_t size, struct bytes *out);

int curve_nid(enum curve curve);

/* CURVE_NONE for a name that is not one of a supported curve. */
enum curve curve_from_name(struct view name);
enum curve curve_from_nid(int nid);

/* Notes the cause, and gives CKR_CURVE_NOT_SUPPORTED. */
MUST_USE CK_RV curve_unsupported(void);

/* The content of a string, or the magnitude of an integer. A BIT STRING gets whole bytes. */
struct view asn1_view(const ASN1_STRING *string);
MUST_USE CK_RV asn1_set(ASN1_STRING *string, struct view content);
MUST_USE CK_RV asn1_set_bits(ASN1_BIT_STRING *string, struct view content);
bool asn1_has_whole_bytes(const ASN1_BIT_STRING *string);

/* Replaces `out` with the DER of `value`, which is an `item`. */
MUST_USE CK_RV der_encode(const void *value, const ASN1_ITEM *item, struct bytes *out);

/* The `item` that is all of `der`, or NULL. With `rest`, more may follow, and is given there. */
void *der_decode(struct view der, const ASN1_ITEM *item, struct view *rest);

/* `scalar` times `point`, or times the generator if that is NULL, in constant time. */
MUST_USE CK_RV curve_multiply(enum curve curve, struct view scalar, const struct public_key *point,
                              struct public_key *out);

/* Replaces `out` with a random private scalar of the curve's size. */
MUST_USE CK_RV curve_random_scalar(enum curve curve, struct bytes *out);

/* Raw RSA. `in` must be below the modulus (or CKR_DATA_INVALID); `out` gets the modulus's size. */
MUST_USE CK_RV rsa_public_power(const struct public_key *key, struct view in, struct bytes *out);

/* Each answers CKR_ATTRIBUTE_VALUE_INVALID to what is wrong. */
MUST_USE CK_RV rsa_check_exponent(uint64_t exponent);
MUST_USE CK_RV public_key_from_bare_point(enum curve curve, struct view point,
                                          struct public_key *out);
MUST_USE CK_RV private_key_check_half(const struct private_key *key,
                                      const struct public_key *stated);

/* private_key_part() with no copy. It lasts as long as `key`. */
struct view private_key_view(const struct private_key *key, enum key_part part);

/* The AlgorithmIdentifier in a SubjectPublicKeyInfo or a PrivateKeyInfo. */
MUST_USE CK_RV algorithm_write(const struct public_key *key, X509_ALGOR *out);
MUST_USE CK_RV algorithm_read(const X509_ALGOR *algorithm, CK_KEY_TYPE *type, enum curve *curve);

/* The caller frees the key that it gets. Those from an EVP_PKEY validate it. */
MUST_USE CK_RV public_key_to_pkey(const struct public_key *key, EVP_PKEY **out);
MUST_USE CK_RV public_key_from_pkey(const EVP_PKEY *pkey, struct public_key *out);
MUST_USE CK_RV private_key_to_pkey(const struct private_key *key, EVP_PKEY **out);
MUST_USE CK_RV private_key_from_pkey(const EVP_PKEY *pkey, struct private_key **out);
