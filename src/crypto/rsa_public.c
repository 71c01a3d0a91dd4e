/* RSA with a public key, kept away from EVP_PKEY so that no engine is asked. */
#include "crypto/openssl.h"
#include "crypto/random.h"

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

/* XORs `data` with the MGF1 stream of `seed`. */
static CK_RV mask(enum hash hash, struct view seed, uint8_t *data, size_t size)
{
    for (size_t done = 0, block = 0; done < size; block++) {
        uint8_t counter[4];
        write_big_endian(counter, sizeof counter, block);
        AUTO(digest) stream = {0};
        TRY(hash_parts(hash, PARTS(seed, ARRAY_VIEW(counter)), &stream));
        for (size_t i = 0; i < stream.size && done < size; i++)
            data[done++] ^= stream.data[i];
    }
    return CKR_OK;
}

/* RFC 8017, 7.1.1: a zero, the seed, and a block of the label's hash, zeros, a one, the message. */
CK_RV rsa_encrypt_oaep(const struct public_key *key, enum hash hash, struct view label,
                       struct view message, struct bytes *out)
{
    struct digest label_hash = {0};
    TRY(hash_parts(hash, PARTS(label), &label_hash));
    const size_t seed_size = label_hash.size;
    if (message.size > key->size || message.size + 2 * seed_size + 2 > key->size)
        return FAIL(CKR_DATA_LEN_RANGE, "the message is too long for OAEP under this key");

    AUTO(bytes) encoded = LOCKED_BYTES;
    TRY(bytes_resize(&encoded, key->size));
    uint8_t *seed = encoded.data + 1;
    uint8_t *block = seed + seed_size;
    const size_t block_size = key->size - 1 - seed_size;
    view_copy(block, VIEW(label_hash));
    block[block_size - message.size - 1] = 1;
    view_copy(block + block_size - message.size, message);

    TRY(random_fill(seed, seed_size));
    TRY(mask(hash, view_of(seed, seed_size), block, block_size));
    TRY(mask(hash, view_of(block, block_size), seed, seed_size));
    return rsa_public_power(key, VIEW(encoded), out);
}
