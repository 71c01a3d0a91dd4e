#include "support/reference.h"

#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/x509.h>

#include "support/keys.h"
#include "support/templates.h"

EVP_PKEY *openssl_public_key(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE key)
{
    const struct chunk info = get_bytes(session, key, CKA_PUBLIC_KEY_INFO);
    const uint8_t *cursor = info.data;
    EVP_PKEY *parsed = d2i_PUBKEY(NULL, &cursor, (long)info.size);
    assert_non_null(parsed);
    assert_ptr_equal(cursor, info.data + info.size);
    return parsed;
}

static int scalar_size(const EVP_PKEY *key)
{
    return (EVP_PKEY_get_bits(key) + 7) / 8;
}

static struct chunk ecdsa_to_der(struct view signature, int half)
{
    assert_int_equal(signature.size, 2 * half);
    ECDSA_SIG *parts = ECDSA_SIG_new();
    assert_true(ECDSA_SIG_set0(parts, BN_bin2bn(signature.data, half, NULL),
                               BN_bin2bn(signature.data + half, half, NULL)));
    struct chunk der = {0};
    der.size = (size_t)i2d_ECDSA_SIG(parts, &(uint8_t *){der.data});
    ECDSA_SIG_free(parts);
    return der;
}

static struct chunk ecdsa_from_der(struct view der, int half)
{
    ECDSA_SIG *parts = d2i_ECDSA_SIG(NULL, &der.data, (long)der.size);
    assert_non_null(parts);
    struct chunk signature = {.size = 2 * (size_t)half};
    assert_int_equal(BN_bn2binpad(ECDSA_SIG_get0_r(parts), signature.data, half), half);
    assert_int_equal(BN_bn2binpad(ECDSA_SIG_get0_s(parts), signature.data + half, half), half);
    ECDSA_SIG_free(parts);
    return signature;
}

bool openssl_verifies(EVP_PKEY *key, const char *hash, struct view message, struct view signature)
{
    const struct chunk native =
        EVP_PKEY_is_a(key, "EC") ? ecdsa_to_der(signature, scalar_size(key)) : chunk_of(signature);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    assert_int_equal(EVP_DigestVerifyInit_ex(context, NULL, hash, NULL, NULL, key, NULL), 1);
    const int verdict =
        EVP_DigestVerify(context, native.data, native.size, message.data, message.size);
    EVP_MD_CTX_free(context);
    ERR_clear_error();
    return verdict == 1;
}

struct chunk openssl_sign(EVP_PKEY *key, const char *hash, struct view message)
{
    struct chunk native = {.size = sizeof native.data};
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    assert_int_equal(EVP_DigestSignInit_ex(context, NULL, hash, NULL, NULL, key, NULL), 1);
    assert_true(EVP_DigestSign(context, native.data, &native.size, message.data, message.size) > 0);
    EVP_MD_CTX_free(context);
    return EVP_PKEY_is_a(key, "EC") ? ecdsa_from_der(VIEW(native), scalar_size(key)) : native;
}

static const struct {
    CK_KEY_TYPE key_type;
    CK_ATTRIBUTE_TYPE type;
    const char *name;
} components[] = {
    {CKK_EC, CKA_VALUE, OSSL_PKEY_PARAM_PRIV_KEY},
    {CKK_RSA, CKA_MODULUS, OSSL_PKEY_PARAM_RSA_N},
    {CKK_RSA, CKA_PUBLIC_EXPONENT, OSSL_PKEY_PARAM_RSA_E},
    {CKK_RSA, CKA_PRIVATE_EXPONENT, OSSL_PKEY_PARAM_RSA_D},
    {CKK_RSA, CKA_PRIME_1, OSSL_PKEY_PARAM_RSA_FACTOR1},
    {CKK_RSA, CKA_PRIME_2, OSSL_PKEY_PARAM_RSA_FACTOR2},
    {CKK_RSA, CKA_EXPONENT_1, OSSL_PKEY_PARAM_RSA_EXPONENT1},
    {CKK_RSA, CKA_EXPONENT_2, OSSL_PKEY_PARAM_RSA_EXPONENT2},
    {CKK_RSA, CKA_COEFFICIENT, OSSL_PKEY_PARAM_RSA_COEFFICIENT1},
};

static struct view component(const EVP_PKEY *key, const char *name, uint8_t *out)
{
    BIGNUM *number = NULL;
    assert_true(EVP_PKEY_get_bn_param(key, name, &number));
    const int size = BN_bn2bin(number, out);
    BN_free(number);
    return view_of(out, (size_t)size);
}

CK_OBJECT_HANDLE new_private_key_from(CK_SESSION_HANDLE session, EVP_PKEY *key,
                                      const CK_ATTRIBUTE *extra, CK_ULONG count)
{
    const CK_KEY_TYPE key_type = EVP_PKEY_is_a(key, "EC") ? CKK_EC : CKK_RSA;
    CK_ATTRIBUTE all[64] = {NUMBER(CKA_CLASS, CKO_PRIVATE_KEY), NUMBER(CKA_KEY_TYPE, key_type)};
    CK_ULONG size = 2;
    uint8_t numbers[LENGTH(components)][1024];
    for (size_t i = 0; i < LENGTH(components); i++)
        if (components[i].key_type == key_type)
            all[size++] = BYTES(components[i].type, component(key, components[i].name, numbers[i]));

    struct chunk curve = {0};
    if (key_type == CKK_EC) {
        curve.size = (size_t)i2d_KeyParams(key, &(uint8_t *){curve.data});
        all[size++] = BYTES(CKA_EC_PARAMS, VIEW(curve));
    }
    assert_true(size + count <= LENGTH(all));
    for (CK_ULONG i = 0; i < count; i++)
        all[size++] = extra[i];
    return new_object(session, all, size);
}

void assert_key_signs(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE key)
{
    const struct view message = view_of_string("a message to sign");
    const bool is_ec = get_number(session, key, CKA_KEY_TYPE) == CKK_EC;
    const struct chunk signature =
        sign_with(session, MECHANISM(is_ec ? CKM_ECDSA_SHA256 : CKM_SHA256_RSA_PKCS), key, message);
    EVP_PKEY *public_key = openssl_public_key(session, key);
    const bool verified = openssl_verifies(public_key, "SHA256", message, VIEW(signature));
    EVP_PKEY_free(public_key);
    assert_true(verified);
}
