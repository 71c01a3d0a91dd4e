#include "crypto/private_key.h"

#include <openssl/core_names.h>
#include <stdlib.h>

#include "crypto/rsa_private.h"

struct private_key {
    struct public_key public_half;
    struct bytes parts[KEY_PARTS];
};

static struct private_key *private_key_new(void)
{
    struct private_key *key = calloc(1, sizeof *key);
    for (size_t i = 0; key && i < KEY_PARTS; i++)
        key->parts[i] = (struct bytes)LOCKED_BYTES;
    return key;
}

void private_key_free(struct private_key *key)
{
    for (size_t i = 0; key && i < KEY_PARTS; i++)
        bytes_clear(&key->parts[i]);
    free(key);
}

CK_RV private_key_from_rsa(const struct public_key *public_half, const struct view parts[KEY_PARTS],
                           struct private_key **out)
{
    OWNED(private_key) key = private_key_new();
    if (!key)
        return CKR_HOST_MEMORY;
    key->public_half = *public_half;
    TRY(rsa_complete(public_half, parts, key->parts));
    *out = TAKE(key);
    return CKR_OK;
}

CK_RV private_key_from_scalar(enum curve curve, struct view scalar, struct private_key **out)
{
    OWNED(private_key) key = private_key_new();
    if (!key)
        return CKR_HOST_MEMORY;
    scalar = view_trim_zeros(scalar);
    TRY(curve_multiply(curve, scalar, NULL, &key->public_half));
    struct bytes *padded = &key->parts[PART_PRIVATE];
    TRY(bytes_resize(padded, curve_size(curve)));
    view_copy(padded->data + padded->size - scalar.size, scalar);
    *out = TAKE(key);
    return CKR_OK;
}

static CK_RV generate_rsa(size_t bits, uint64_t exponent, struct private_key **out)
{
    OPENSSL_SCOPE;
    if (bits < MIN_RSA_BITS || bits > (size_t)8 * MAX_RSA_SIZE)
        return FAIL(CKR_KEY_SIZE_RANGE, "an RSA key cannot have %zu bits", bits);
    TRY(rsa_check_exponent(exponent));
    OSSL_LIB_CTX *context = NULL;
    TRY(crypto_context(&context));

    const OSSL_PARAM settings[] = {OSSL_PARAM_size_t(OSSL_PKEY_PARAM_RSA_BITS, &bits),
                                   OSSL_PARAM_uint64(OSSL_PKEY_PARAM_RSA_E, &exponent),
                                   OSSL_PARAM_END};
    SCOPED(EVP_PKEY_CTX) maker = EVP_PKEY_CTX_new_from_name(context, RSA_ALGORITHM, NULL);
    SCOPED(EVP_PKEY) pkey = NULL;
    if (!maker || EVP_PKEY_keygen_init(maker) != 1 ||
        EVP_PKEY_CTX_set_params(maker, settings) != 1 || EVP_PKEY_generate(maker, &pkey) != 1)
        return OPENSSL_FAILED("generate an RSA key");
    return private_key_from_pkey(pkey, out);
}

CK_RV private_key_generate(CK_KEY_TYPE type, size_t bits, uint64_t exponent, enum curve curve,
                           struct private_key **out)
{
    if (type == CKK_RSA)
        return generate_rsa(bits, exponent, out);
    AUTO(bytes) scalar = LOCKED_BYTES;
    TRY(curve_random_scalar(curve, &scalar));
    return private_key_from_scalar(curve, VIEW(scalar), out);
}

const struct public_key *private_key_public(const struct private_key *key)
{
    return &key->public_half;
}

struct view private_key_view(const struct private_key *key, enum key_part part)
{
    return VIEW(key->parts[part]);
}

CK_RV private_key_part(const struct private_key *key, enum key_part part, struct bytes *out)
{
    return bytes_set(out, private_key_view(key, part));
}

CK_RV private_key_check_half(const struct private_key *key, const struct public_key *stated)
{
    if (!public_key_equal(&key->public_half, stated))
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the public half is that of another key");
    return CKR_OK;
}
