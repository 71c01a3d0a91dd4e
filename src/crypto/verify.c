#include "crypto/verify.h"

#include "crypto/openssl.h"

CK_RV rsa_apply_public(const struct public_key *key, struct view block, struct bytes *out)
{
    OPENSSL_SCOPE;
    return rsa_public_power(key, block, out);
}

/* The digest's leftmost bits, as many as the order has. */
static CK_RV digest_to_number(struct view digest, const BIGNUM *order, BIGNUM **out)
{
    const size_t most = (size_t)BN_num_bytes(order);
    const size_t size = digest.size < most ? digest.size : most;
    TRY(bignum_from_view(view_of(digest.data, size), out));
    const int excess = 8 * (int)size - BN_num_bits(order);
    if (excess > 0 && !BN_rshift(*out, *out, excess))
        return OPENSSL_FAILED("shorten a digest");
    return CKR_OK;
}

static bool is_scalar(const BIGNUM *number, const BIGNUM *order)
{
    return !BN_is_zero(number) && BN_cmp(number, order) < 0;
}

/* SEC 1, 4.1.4: whether r is the x coordinate of (e / s) G + (r / s) Q. */
static CK_RV check_equation(const EC_GROUP *group, struct view point, const BIGNUM *e,
                            const BIGNUM *r, const BIGNUM *s)
{
    const BIGNUM *order = EC_GROUP_get0_order(group);
    SCOPED(BN_CTX) context = NULL;
    TRY(bignum_context(&context));
    SCOPED(EC_POINT) q = EC_POINT_new(group);
    SCOPED(EC_POINT) sum = EC_POINT_new(group);
    SCOPED(BIGNUM) inverse = BN_mod_inverse(NULL, s, order, context);
    SCOPED(BIGNUM) u1 = BN_new();
    SCOPED(BIGNUM) u2 = BN_new();
    SCOPED(BIGNUM) x = BN_new();
    if (!q || !sum || !inverse || !u1 || !u2 || !x ||
        !EC_POINT_oct2point(group, q, point.data, point.size, context) ||
        !BN_mod_mul(u1, e, inverse, order, context) ||
        !BN_mod_mul(u2, r, inverse, order, context) ||
        !EC_POINT_mul(group, sum, u1, q, u2, context))
        return OPENSSL_FAILED("verify a signature");
    if (EC_POINT_is_at_infinity(group, sum))
        return CKR_SIGNATURE_INVALID;
    if (!EC_POINT_get_affine_coordinates(group, sum, x, NULL, context) ||
        !BN_nnmod(x, x, order, context))
        return OPENSSL_FAILED("verify a signature");
    return BN_cmp(x, r) == 0 ? CKR_OK : CKR_SIGNATURE_INVALID;
}

/* Not EVP_PKEY_verify(), which would go to the host program's engine, and from there back to us. */
CK_RV ecdsa_verify(const struct public_key *key, struct view digest, struct view signature)
{
    OPENSSL_SCOPE;
    SCOPED(EC_GROUP) group = NULL;
    TRY(curve_group(key->curve, &group));
    const BIGNUM *order = EC_GROUP_get0_order(group);

    SCOPED(BIGNUM) r = NULL;
    SCOPED(BIGNUM) s = NULL;
    SCOPED(BIGNUM) e = NULL;
    TRY(bignum_from_view(view_of(signature.data, signature.size / 2), &r));
    TRY(bignum_from_view(view_after(signature, signature.size / 2), &s));
    if (!is_scalar(r, order) || !is_scalar(s, order))
        return CKR_SIGNATURE_INVALID;
    TRY(digest_to_number(digest, order, &e));
    return check_equation(group, VIEW(*key), e, r, s);
}
