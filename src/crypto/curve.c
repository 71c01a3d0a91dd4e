/* The curves, their names, and arithmetic on them. */
#include <openssl/objects.h>

#include "crypto/openssl.h"
#include "crypto/random.h"

static const uint8_t p256_oid[] = {0x06, 0x08, 0x2a, 0x86, 0x48, 0xce, 0x3d, 0x03, 0x01, 0x07};
static const uint8_t p384_oid[] = {0x06, 0x05, 0x2b, 0x81, 0x04, 0x00, 0x22};
static const uint8_t p521_oid[] = {0x06, 0x05, 0x2b, 0x81, 0x04, 0x00, 0x23};

static const struct {
    int nid;
    size_t bits;
    struct view oid;
    const char *names[3];
} curves[] = {
    [CURVE_NONE] = {.nid = NID_undef},
    [CURVE_P256] = {NID_X9_62_prime256v1,
                    256,
                    {p256_oid, sizeof p256_oid},
                    {"P-256", "secp256r1", "prime256v1"}},
    [CURVE_P384] = {NID_secp384r1, 384, {p384_oid, sizeof p384_oid}, {"P-384", "secp384r1"}},
    [CURVE_P521] = {NID_secp521r1, 521, {p521_oid, sizeof p521_oid}, {"P-521", "secp521r1"}},
};

DEFINE_SCOPED(ASN1_TYPE, ASN1_TYPE_free)
DEFINE_SCOPED(ASN1_STRING, ASN1_STRING_free)

size_t curve_size(enum curve curve)
{
    return (curves[curve].bits + 7) / 8;
}

size_t curve_bits(enum curve curve)
{
    return curves[curve].bits;
}

int curve_nid(enum curve curve)
{
    return curves[curve].nid;
}

struct view curve_parameters(enum curve curve)
{
    return curves[curve].oid;
}

enum curve curve_from_nid(int nid)
{
    for (enum curve curve = CURVE_P256; curve < LENGTH(curves); curve++) {
        if (curves[curve].nid == nid)
            return curve;
    }
    return CURVE_NONE;
}

enum curve curve_from_name(struct view name)
{
    for (enum curve curve = CURVE_P256; curve < LENGTH(curves); curve++) {
        for (size_t i = 0; i < LENGTH(curves[curve].names) && curves[curve].names[i]; i++) {
            if (view_equal(name, view_of_string(curves[curve].names[i])))
                return curve;
        }
    }
    return CURVE_NONE;
}

CK_RV curve_unsupported(void)
{
    return FAIL(CKR_CURVE_NOT_SUPPORTED, "the curve is not P-256, P-384 or P-521, given by name");
}

/* For parameters that are not the OID of a supported curve. */
static CK_RV curve_from_other_parameters(struct view parameters, enum curve *out)
{
    OPENSSL_SCOPE;
    SCOPED(ASN1_STRING) name = der_decode(parameters, ASN1_ITEM_rptr(ASN1_PRINTABLESTRING), NULL);
    if (name) {
        const enum curve curve = curve_from_name(asn1_view(name));
        if (curve == CURVE_NONE)
            return curve_unsupported();
        *out = curve;
        return CKR_OK;
    }
    SCOPED(ASN1_TYPE) choice = der_decode(parameters, ASN1_ITEM_rptr(ASN1_ANY), NULL);
    const int tag = choice ? ASN1_TYPE_get(choice) : V_ASN1_UNDEF;
    if (tag == V_ASN1_OBJECT || tag == V_ASN1_SEQUENCE)
        return curve_unsupported();
    return FAIL(CKR_DOMAIN_PARAMS_INVALID, "the EC parameters do not describe a curve in DER");
}

CK_RV curve_from_parameters(struct view parameters, enum curve *out)
{
    for (enum curve curve = CURVE_P256; curve < LENGTH(curves); curve++) {
        if (view_equal(parameters, curves[curve].oid)) {
            *out = curve;
            return CKR_OK;
        }
    }
    return curve_from_other_parameters(parameters, out);
}

CK_RV curve_group(enum curve curve, EC_GROUP **out)
{
    if (curve == CURVE_NONE)
        return curve_unsupported();
    OSSL_LIB_CTX *context = NULL;
    TRY(crypto_context(&context));
    *out = EC_GROUP_new_by_curve_name_ex(context, NULL, curve_nid(curve));
    return *out ? CKR_OK : OPENSSL_FAILED("set up a curve");
}

static CK_RV point_read(const EC_GROUP *group, struct view encoded, EC_POINT **out)
{
    SCOPED(EC_POINT) point = EC_POINT_new(group);
    if (!point)
        return CKR_HOST_MEMORY;
    /* The curves have no cofactor, so every finite point on them is a valid key. */
    if (!EC_POINT_oct2point(group, point, encoded.data, encoded.size, NULL) ||
        EC_POINT_is_at_infinity(group, point) || EC_POINT_is_on_curve(group, point, NULL) != 1)
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the point does not lie on the curve");
    *out = TAKE(point);
    return CKR_OK;
}

static CK_RV point_write(enum curve curve, const EC_GROUP *group, const EC_POINT *point,
                         struct public_key *out)
{
    *out = (struct public_key){.type = CKK_EC, .curve = curve};
    out->size = EC_POINT_point2oct(group, point, POINT_CONVERSION_UNCOMPRESSED, out->data,
                                   sizeof out->data, NULL);
    return out->size == 1 + 2 * curve_size(curve) ? CKR_OK : OPENSSL_FAILED("encode a point");
}

/* A bare point may begin like an OCTET STRING, but never has the size of one that holds a point. */
static bool is_bare_point(enum curve curve, struct view point)
{
    if (point.size == 0)
        return false;
    if (point.size == 1 + 2 * curve_size(curve))
        return point.data[0] == POINT_CONVERSION_UNCOMPRESSED;
    return point.size == 1 + curve_size(curve) &&
           (point.data[0] & ~1) == POINT_CONVERSION_COMPRESSED;
}

CK_RV public_key_from_bare_point(enum curve curve, struct view point, struct public_key *out)
{
    OPENSSL_SCOPE;
    SCOPED(EC_GROUP) group = NULL;
    TRY(curve_group(curve, &group));
    if (!is_bare_point(curve, point))
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "this is not the encoding of a point on %s",
                    curves[curve].names[0]);
    SCOPED(EC_POINT) decoded = NULL;
    TRY(point_read(group, point, &decoded));
    return point_write(curve, group, decoded, out);
}

CK_RV public_key_from_point(enum curve curve, struct view point, struct public_key *out)
{
    OPENSSL_SCOPE;
    if (is_bare_point(curve, point))
        return public_key_from_bare_point(curve, point, out);
    SCOPED(ASN1_STRING) string = der_decode(point, ASN1_ITEM_rptr(ASN1_OCTET_STRING), NULL);
    return public_key_from_bare_point(curve, string ? asn1_view(string) : NO_BYTES, out);
}

static bool is_scalar(const EC_GROUP *group, const BIGNUM *number)
{
    return !BN_is_zero(number) && BN_cmp(number, EC_GROUP_get0_order(group)) < 0;
}

static CK_RV multiply(enum curve curve, const EC_GROUP *group, struct view scalar,
                      const struct public_key *point, struct public_key *out)
{
    SCOPED(BIGNUM) factor = NULL;
    TRY(bignum_from_view(scalar, &factor));
    BN_set_flags(factor, BN_FLG_CONSTTIME);
    if (!is_scalar(group, factor))
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the private value is out of the curve's range");

    SCOPED(EC_POINT) base = NULL;
    if (point)
        TRY(point_read(group, VIEW(*point), &base));
    SCOPED(BN_CTX) scratch = NULL;
    TRY(bignum_context(&scratch));
    SCOPED(EC_POINT) product = EC_POINT_new(group);
    if (!product ||
        !EC_POINT_mul(group, product, base ? NULL : factor, base, base ? factor : NULL, scratch))
        return OPENSSL_FAILED("multiply a point");
    return point_write(curve, group, product, out);
}

CK_RV curve_multiply(enum curve curve, struct view scalar, const struct public_key *point,
                     struct public_key *out)
{
    OPENSSL_SCOPE;
    SCOPED(EC_GROUP) group = NULL;
    TRY(curve_group(curve, &group));
    return multiply(curve, group, scalar, point, out);
}

/* Draws until a number is in range, which for these curves is nearly always at once. */
static CK_RV draw_scalar(enum curve curve, const EC_GROUP *group, struct bytes *out)
{
    TRY(bytes_resize(out, curve_size(curve)));
    for (;;) {
        TRY(random_fill(out->data, out->size));
        out->data[0] &= (uint8_t)(0xffU >> (8 * out->size - curve_bits(curve)));
        SCOPED(BIGNUM) number = NULL;
        TRY(bignum_from_view(VIEW(*out), &number));
        if (is_scalar(group, number))
            return CKR_OK;
    }
}

CK_RV curve_random_scalar(enum curve curve, struct bytes *out)
{
    OPENSSL_SCOPE;
    SCOPED(EC_GROUP) group = NULL;
    TRY(curve_group(curve, &group));
    return draw_scalar(curve, group, out);
}

static void public_key_clear(struct public_key *key)
{
    wipe(key, sizeof *key);
}

CK_RV ecdh_ephemeral(const struct public_key *peer, struct public_key *ephemeral,
                     struct bytes *shared)
{
    OPENSSL_SCOPE;
    const enum curve curve = peer->curve;
    SCOPED(EC_GROUP) group = NULL;
    TRY(curve_group(curve, &group));
    AUTO(bytes) scalar = LOCKED_BYTES;
    TRY(draw_scalar(curve, group, &scalar));
    AUTO(public_key) product = {0};
    TRY(multiply(curve, group, VIEW(scalar), peer, &product));
    TRY(multiply(curve, group, VIEW(scalar), NULL, ephemeral));
    return bytes_set(shared, view_of(product.data + 1, curve_size(curve)));
}
