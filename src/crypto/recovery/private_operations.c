#include "crypto/recovery/private_operations.h"

#include "crypto/openssl.h"

static CK_RV secret_bignum(struct view number, BIGNUM **out)
{
    TRY(bignum_from_view(number, out));
    BN_set_flags(*out, BN_FLG_CONSTTIME);
    return CKR_OK;
}

CK_RV rsa_private_power(const struct private_key *key, struct view in, struct bytes *out)
{
    OPENSSL_SCOPE;
    const struct public_key *half = private_key_public(key);
    SCOPED(BIGNUM) modulus = NULL;
    SCOPED(BIGNUM) exponent = NULL;
    SCOPED(BIGNUM) base = NULL;
    SCOPED(BN_CTX) scratch = NULL;
    TRY(bignum_from_view(VIEW(*half), &modulus));
    TRY(secret_bignum(private_key_view(key, PART_PRIVATE), &exponent));
    TRY(bignum_from_view(in, &base));
    TRY(bignum_context(&scratch));
    SCOPED(BIGNUM) power = BN_secure_new();
    if (!power || !BN_mod_exp_mont_consttime(power, base, exponent, modulus, scratch, NULL))
        return OPENSSL_FAILED("compute an RSA power");
    return bignum_to_bytes(power, half->size, out);
}

CK_RV ecdh_shared_x(const struct private_key *key, const struct public_key *peer, struct bytes *out)
{
    struct public_key point = {0};
    CK_RV rv = curve_multiply(peer->curve, private_key_view(key, PART_PRIVATE), peer, &point);
    if (rv == CKR_OK)
        rv = bytes_set(out, view_of(point.data + 1, curve_size(peer->curve)));
    wipe(&point, sizeof point);
    return rv;
}

/* The inverse of e modulo (p - 1)(q - 1), which is n - p - q + 1. */
static CK_RV private_exponent(const struct public_key *half, struct view prime, struct bytes *out)
{
    OPENSSL_SCOPE;
    uint8_t digits[sizeof half->exponent];
    write_big_endian(digits, sizeof digits, half->exponent);
    SCOPED(BIGNUM) e = NULL;
    SCOPED(BIGNUM) p = NULL;
    SCOPED(BIGNUM) order = NULL;
    SCOPED(BN_CTX) scratch = NULL;
    TRY(bignum_from_view(ARRAY_VIEW(digits), &e));
    TRY(secret_bignum(prime, &p));
    TRY(secret_bignum(VIEW(*half), &order));
    TRY(bignum_context(&scratch));
    SCOPED(BIGNUM) q = BN_secure_new();
    SCOPED(BIGNUM) d = BN_secure_new();
    if (!q || !d)
        return CKR_HOST_MEMORY;
    if (!BN_div(q, NULL, order, p, scratch) || !BN_sub(order, order, p) ||
        !BN_sub(order, order, q) || !BN_add_word(order, 1) || !BN_mod_inverse(d, e, order, scratch))
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the numbers do not make an RSA key");
    return bignum_to_bytes(d, 0, out);
}

CK_RV private_key_from_prime(const struct public_key *public_half, struct view prime,
                             struct private_key **out)
{
    AUTO(bytes) exponent = LOCKED_BYTES;
    TRY(private_exponent(public_half, prime, &exponent));
    const struct view parts[KEY_PARTS] = {[PART_PRIVATE] = VIEW(exponent), [PART_PRIME_1] = prime};
    return private_key_from_rsa(public_half, parts, out);
}

CK_RV private_key_without_primes(const struct public_key *public_half, struct view d,
                                 struct private_key **out)
{
    const struct view message = view_of_string("any number");
    OWNED(private_key) key = NULL;
    AUTO(bytes) encrypted = {0};
    AUTO(bytes) decrypted = {0};
    if (view_trim_zeros(d).size == 0 || view_trim_zeros(d).size > public_half->size)
        return CKR_ATTRIBUTE_VALUE_INVALID;
    TRY(private_key_from_exponent(public_half, d, &key));
    TRY(rsa_public_power(public_half, message, &encrypted));
    TRY(rsa_private_power(key, VIEW(encrypted), &decrypted));
    if (!view_equal(view_trim_zeros(VIEW(decrypted)), message))
        return CKR_ATTRIBUTE_VALUE_INVALID;
    *out = TAKE(key);
    return CKR_OK;
}
