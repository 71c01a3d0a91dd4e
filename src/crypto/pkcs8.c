/* Private keys as unencrypted PKCS #8. */
#include <openssl/asn1t.h>
#include <openssl/x509.h>

#include "crypto/openssl.h"

/* RFC 8017, A.1.2, without further primes. The parts are in the order of enum key_part. */
typedef struct {
    int32_t version;
    ASN1_INTEGER *modulus;
    ASN1_INTEGER *exponent;
    ASN1_INTEGER *parts[KEY_PARTS];
} RSA_PRIVATE;

/* RFC 5915, 3 */
typedef struct {
    int32_t version;
    ASN1_OCTET_STRING *scalar;
    ASN1_OBJECT *curve;
    ASN1_BIT_STRING *point;
} EC_PRIVATE;

enum {
    EC_PRIVATE_VERSION = 1
};

static void wipe_string(ASN1_STRING *string)
{
    const struct view content = string ? asn1_view(string) : NO_BYTES;
    if (content.data)
        wipe((uint8_t *)content.data, content.size);
}

/* As callbacks, these also run when OpenSSL gives up half way through decoding. */
static int wipe_rsa(int event, ASN1_VALUE **item, UNUSED const ASN1_ITEM *type, UNUSED void *extra)
{
    for (size_t i = 0; event == ASN1_OP_FREE_PRE && i < KEY_PARTS; i++)
        wipe_string(((RSA_PRIVATE *)*item)->parts[i]);
    return 1;
}

static int wipe_ec(int event, ASN1_VALUE **item, UNUSED const ASN1_ITEM *type, UNUSED void *extra)
{
    if (event == ASN1_OP_FREE_PRE)
        wipe_string(((EC_PRIVATE *)*item)->scalar);
    return 1;
}

/* clang-format off */
ASN1_SEQUENCE_cb(RSA_PRIVATE, wipe_rsa) = {
    ASN1_EMBED(RSA_PRIVATE, version, INT32),
    ASN1_SIMPLE(RSA_PRIVATE, modulus, ASN1_INTEGER),
    ASN1_SIMPLE(RSA_PRIVATE, exponent, ASN1_INTEGER),
    ASN1_SIMPLE(RSA_PRIVATE, parts[PART_PRIVATE], ASN1_INTEGER),
    ASN1_SIMPLE(RSA_PRIVATE, parts[PART_PRIME_1], ASN1_INTEGER),
    ASN1_SIMPLE(RSA_PRIVATE, parts[PART_PRIME_2], ASN1_INTEGER),
    ASN1_SIMPLE(RSA_PRIVATE, parts[PART_EXPONENT_1], ASN1_INTEGER),
    ASN1_SIMPLE(RSA_PRIVATE, parts[PART_EXPONENT_2], ASN1_INTEGER),
    ASN1_SIMPLE(RSA_PRIVATE, parts[PART_COEFFICIENT], ASN1_INTEGER),
} static_ASN1_SEQUENCE_END_cb(RSA_PRIVATE, RSA_PRIVATE)

ASN1_SEQUENCE_cb(EC_PRIVATE, wipe_ec) = {
    ASN1_EMBED(EC_PRIVATE, version, INT32),
    ASN1_SIMPLE(EC_PRIVATE, scalar, ASN1_OCTET_STRING),
    ASN1_EXP_OPT(EC_PRIVATE, curve, ASN1_OBJECT, 0),
    ASN1_EXP_OPT(EC_PRIVATE, point, ASN1_BIT_STRING, 1),
} static_ASN1_SEQUENCE_END_cb(EC_PRIVATE, EC_PRIVATE)

DEFINE_SCOPED_ITEM(RSA_PRIVATE)
DEFINE_SCOPED_ITEM(EC_PRIVATE)
DEFINE_SCOPED(PKCS8_PRIV_KEY_INFO, PKCS8_PRIV_KEY_INFO_free)

static CK_RV malformed(const char *what)
/* clang-format on */
{
    return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "this is not %s in DER", what);
}

static CK_RV magnitude(const ASN1_INTEGER *number, struct view *out)
{
    *out = asn1_view(number);
    if (ASN1_STRING_type(number) == V_ASN1_NEG_INTEGER)
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "a number in the RSA key is negative");
    return CKR_OK;
}

static CK_RV read_rsa(struct view der, struct private_key **out)
{
    SCOPED(RSA_PRIVATE) rsa = der_decode(der, ASN1_ITEM_rptr(RSA_PRIVATE), NULL);
    if (!rsa || rsa->version != 0)
        return malformed("an RSA private key with two primes");
    struct view modulus;
    struct view exponent;
    struct view parts[KEY_PARTS];
    TRY(magnitude(rsa->modulus, &modulus));
    TRY(magnitude(rsa->exponent, &exponent));
    for (size_t i = 0; i < KEY_PARTS; i++)
        TRY(magnitude(rsa->parts[i], &parts[i]));
    struct public_key public_half;
    TRY(public_key_from_rsa(modulus, exponent, &public_half));
    return private_key_from_rsa(&public_half, parts, out);
}

static CK_RV read_ec(enum curve curve, struct view der, struct private_key **out)
{
    SCOPED(EC_PRIVATE) ec = der_decode(der, ASN1_ITEM_rptr(EC_PRIVATE), NULL);
    if (!ec || ec->version != EC_PRIVATE_VERSION ||
        (ec->curve && OBJ_obj2nid(ec->curve) != curve_nid(curve)))
        return malformed("an EC private key on one named curve");
    OWNED(private_key) key = NULL;
    TRY(private_key_from_scalar(curve, asn1_view(ec->scalar), &key));
    if (ec->point) {
        struct public_key stated;
        TRY(public_key_from_bare_point(curve, asn1_view(ec->point), &stated));
        TRY(private_key_check_half(key, &stated));
    }
    *out = TAKE(key);
    return CKR_OK;
}

CK_RV private_key_from_pkcs8(struct view der, struct private_key **out)
{
    OPENSSL_SCOPE;
    struct view padding = NO_BYTES;
    SCOPED(PKCS8_PRIV_KEY_INFO) info =
        der_decode(der, ASN1_ITEM_rptr(PKCS8_PRIV_KEY_INFO), &padding);
    const uint8_t *inner = NULL;
    int size = 0;
    const X509_ALGOR *algorithm = NULL;
    if (!info || view_trim_zeros(padding).size > 0 ||
        !PKCS8_pkey_get0(NULL, &inner, &size, &algorithm, info))
        return malformed("a PKCS #8 private key");

    CK_KEY_TYPE type = 0;
    enum curve curve = CURVE_NONE;
    TRY(algorithm_read(algorithm, &type, &curve));
    const struct view content = view_of(inner, (size_t)size);
    return type == CKK_RSA ? read_rsa(content, out) : read_ec(curve, content, out);
}

static CK_RV write_rsa(const struct private_key *key, struct bytes *out)
{
    const struct public_key *public_half = private_key_public(key);
    SCOPED(RSA_PRIVATE) rsa = RSA_PRIVATE_new();
    if (!rsa || !ASN1_INTEGER_set_uint64(rsa->exponent, public_half->exponent))
        return CKR_HOST_MEMORY;
    TRY(asn1_set(rsa->modulus, VIEW(*public_half)));
    for (enum key_part part = 0; part < KEY_PARTS; part++)
        TRY(asn1_set(rsa->parts[part], private_key_view(key, part)));
    return der_encode(rsa, ASN1_ITEM_rptr(RSA_PRIVATE), out);
}

/* The curve is left out, as Cryptoki asks: the PrivateKeyInfo around this names it. */
static CK_RV write_ec(const struct private_key *key, struct bytes *out)
{
    SCOPED(EC_PRIVATE) ec = EC_PRIVATE_new();
    if (!ec)
        return CKR_HOST_MEMORY;
    ec->version = EC_PRIVATE_VERSION;
    ec->point = ASN1_BIT_STRING_new();
    if (!ec->point)
        return CKR_HOST_MEMORY;
    TRY(asn1_set(ec->scalar, private_key_view(key, PART_PRIVATE)));
    TRY(asn1_set_bits(ec->point, VIEW(*private_key_public(key))));
    return der_encode(ec, ASN1_ITEM_rptr(EC_PRIVATE), out);
}

CK_RV private_key_pkcs8(const struct private_key *key, struct bytes *out)
{
    OPENSSL_SCOPE;
    const struct public_key *public_half = private_key_public(key);
    AUTO(bytes) inner = LOCKED_BYTES;
    TRY(public_half->type == CKK_RSA ? write_rsa(key, &inner) : write_ec(key, &inner));

    SCOPED(PKCS8_PRIV_KEY_INFO) info = PKCS8_PRIV_KEY_INFO_new();
    uint8_t *copy = info ? OPENSSL_memdup(inner.data, inner.size) : NULL;
    if (!copy)
        return CKR_HOST_MEMORY;
    const bool rsa = public_half->type == CKK_RSA;
    if (!PKCS8_pkey_set0(info, OBJ_nid2obj(rsa ? NID_rsaEncryption : NID_X9_62_id_ecPublicKey), 0,
                         rsa ? V_ASN1_NULL : V_ASN1_OBJECT,
                         rsa ? NULL : OBJ_nid2obj(curve_nid(public_half->curve)), copy,
                         (int)inner.size)) {
        OPENSSL_clear_free(copy, inner.size);
        return CKR_HOST_MEMORY;
    }
    return der_encode(info, ASN1_ITEM_rptr(PKCS8_PRIV_KEY_INFO), out);
}
