/* RSA with a public key, kept away from EVP_PKEY so that no engine is asked. */
#include "crypto/openssl.h"
#include "crypto/padding.h"

CK_RV rsa_public_power(const struct public_key *key, struct view in, struct bytes *out)
{
    OPENSSL_SCOPE;
    SCOPED(BIGNUM) modulus = NULL;
    SCOPED(BIGNUM) exponent = NULL;
    uint8_t digits[sizeof key->exponent];
    write_big_endian(digits, sizeof digits, key->exponent);
    TRY(bignum_from_view(VIEW(*key), &modulus));
    TRY(bignum_from_view(ARRAY_VIEW(digits), &exponent));
    SCOPED(BIGNUM) base = NULL;
    TRY(bignum_from_view(in, &base));
    if (BN_ucmp(base, modulus) >= 0)
        return FAIL(CKR_DATA_INVALID, "the input is not less than the RSA modulus");

    SCOPED(BN_CTX) scratch = NULL;
    TRY(bignum_context(&scratch));
    SCOPED(BIGNUM) power = BN_secure_new();
    if (!power || !BN_mod_exp_mont(power, base, exponent, modulus, scratch, NULL))
        return OPENSSL_FAILED("compute an RSA power");
    return bignum_to_bytes(power, key->size, out);
}

CK_RV rsa_encrypt_oaep(const struct public_key *key, enum hash hash, struct view label,
                       struct view message, struct bytes *out)
{
    const struct oaep oaep = {.hash = hash, .mask_hash = hash, .label = label};
    if (key->size < oaep_overhead(&oaep))
        return CKR_DATA_LEN_RANGE;
    AUTO(bytes) block = LOCKED_BYTES;
    TRY(pad_oaep(key, &oaep, message, &block));
    return rsa_public_power(key, VIEW(block), out);
}
