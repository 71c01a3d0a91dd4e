/* Keys to and from OpenSSL's EVP_PKEY, which also generates them. */
#include <openssl/core_names.h>
#include <openssl/objects.h>
#include <openssl/param_build.h>

#include "crypto/openssl.h"

static const char *const rsa_part_names[KEY_PARTS] = {
    [PART_PRIVATE] = OSSL_PKEY_PARAM_RSA_D,
    [PART_PRIME_1] = OSSL_PKEY_PARAM_RSA_FACTOR1,
    [PART_PRIME_2] = OSSL_PKEY_PARAM_RSA_FACTOR2,
    [PART_EXPONENT_1] = OSSL_PKEY_PARAM_RSA_EXPONENT1,
    [PART_EXPONENT_2] = OSSL_PKEY_PARAM_RSA_EXPONENT2,
    [PART_COEFFICIENT] = OSSL_PKEY_PARAM_RSA_COEFFICIENT1,
};

DEFINE_SCOPED(OSSL_PARAM, OSSL_PARAM_free)

/* A parameter list in the making, which only borrows its numbers. */
struct description {
    OSSL_PARAM_BLD *builder;
    BIGNUM *numbers[2 + KEY_PARTS];
    size_t size;
};

static void description_clear(struct description *description)
{
    OSSL_PARAM_BLD_free(description->builder);
    for (size_t i = 0; i < description->size; i++)
        BN_clear_free(description->numbers[i]);
}

static CK_RV describe_number(struct description *description, const char *name, struct view digits)
{
    BIGNUM *number = NULL;
    TRY(bignum_from_view(digits, &number));
    description->numbers[description->size++] = number;
    return OSSL_PARAM_BLD_push_BN(description->builder, name, number) ? CKR_OK : CKR_HOST_MEMORY;
}

static CK_RV describe_public(const struct public_key *key, struct description *out)
{
    out->builder = OSSL_PARAM_BLD_new();
    if (!out->builder)
        return CKR_HOST_MEMORY;
    if (key->type == CKK_RSA) {
        TRY(describe_number(out, OSSL_PKEY_PARAM_RSA_N, VIEW(*key)));
        if (!OSSL_PARAM_BLD_push_uint64(out->builder, OSSL_PKEY_PARAM_RSA_E, key->exponent))
            return CKR_HOST_MEMORY;
    } else if (!OSSL_PARAM_BLD_push_utf8_string(out->builder, OSSL_PKEY_PARAM_GROUP_NAME,
                                                OBJ_nid2sn(curve_nid(key->curve)), 0) ||
               !OSSL_PARAM_BLD_push_octet_string(out->builder, OSSL_PKEY_PARAM_PUB_KEY, key->data,
                                                 key->size)) {
        return CKR_HOST_MEMORY;
    }
    return CKR_OK;
}

static CK_RV build(CK_KEY_TYPE type, const struct description *description, int selection,
                   EVP_PKEY **out)
{
    OSSL_LIB_CTX *context = NULL;
    TRY(crypto_context(&context));
    SCOPED(OSSL_PARAM) parameters = OSSL_PARAM_BLD_to_param(description->builder);
    SCOPED(EVP_PKEY_CTX) maker =
        EVP_PKEY_CTX_new_from_name(context, type == CKK_RSA ? RSA_ALGORITHM : EC_ALGORITHM, NULL);
    SCOPED(EVP_PKEY) pkey = NULL;
    if (!parameters || !maker || EVP_PKEY_fromdata_init(maker) != 1 ||
        EVP_PKEY_fromdata(maker, &pkey, selection, parameters) != 1)
        return OPENSSL_FAILED("take in a key");
    *out = TAKE(pkey);
    return CKR_OK;
}

CK_RV public_key_to_pkey(const struct public_key *key, EVP_PKEY **out)
{
    OPENSSL_SCOPE;
    AUTO(description) description = {0};
    TRY(describe_public(key, &description));
    return build(key->type, &description, EVP_PKEY_PUBLIC_KEY, out);
}

CK_RV private_key_to_pkey(const struct private_key *key, EVP_PKEY **out)
{
    OPENSSL_SCOPE;
    const struct public_key *public_half = private_key_public(key);
    AUTO(description) description = {0};
    TRY(describe_public(public_half, &description));
    if (public_half->type == CKK_EC) {
        TRY(describe_number(&description, OSSL_PKEY_PARAM_PRIV_KEY,
                            private_key_view(key, PART_PRIVATE)));
    } else {
        for (enum key_part part = 0; part < KEY_PARTS; part++)
            TRY(describe_number(&description, rsa_part_names[part], private_key_view(key, part)));
    }
    return build(public_half->type, &description, EVP_PKEY_KEYPAIR, out);
}

/* Leaves `out` empty if the key has no such number. */
static CK_RV get_number(const EVP_PKEY *pkey, const char *name, struct bytes *out)
{
    SCOPED(BIGNUM) number = NULL;
    if (!EVP_PKEY_get_bn_param(pkey, name, &number))
        return CKR_OK;
    return bignum_to_bytes(number, 0, out);
}

static CK_RV rsa_from_pkey(const EVP_PKEY *pkey, struct public_key *out)
{
    AUTO(bytes) modulus = {0};
    AUTO(bytes) exponent = {0};
    TRY(get_number(pkey, OSSL_PKEY_PARAM_RSA_N, &modulus));
    TRY(get_number(pkey, OSSL_PKEY_PARAM_RSA_E, &exponent));
    return public_key_from_rsa(VIEW(modulus), VIEW(exponent), out);
}

static CK_RV ec_from_pkey(const EVP_PKEY *pkey, struct public_key *out)
{
    char name[64];
    size_t size = 0;
    if (!EVP_PKEY_get_utf8_string_param(pkey, OSSL_PKEY_PARAM_GROUP_NAME, name, sizeof name, &size))
        return curve_unsupported();
    const enum curve curve = curve_from_name(view_of(name, size));
    if (curve == CURVE_NONE)
        return curve_unsupported();
    uint8_t point[1 + 2 * MAX_CURVE_SIZE];
    if (!EVP_PKEY_get_octet_string_param(pkey, OSSL_PKEY_PARAM_PUB_KEY, point, sizeof point, &size))
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the EC key has no public point");
    return public_key_from_bare_point(curve, view_of(point, size), out);
}

CK_RV public_key_from_pkey(const EVP_PKEY *pkey, struct public_key *out)
{
    OPENSSL_SCOPE;
    if (EVP_PKEY_is_a(pkey, "RSA"))
        return rsa_from_pkey(pkey, out);
    if (EVP_PKEY_is_a(pkey, "EC"))
        return ec_from_pkey(pkey, out);
    const char *name = EVP_PKEY_get0_type_name(pkey);
    return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the key's algorithm is %s, not plain RSA or EC",
                name ? name : "unknown");
}

struct parts {
    struct bytes digits[KEY_PARTS];
};

static void parts_clear(struct parts *parts)
{
    for (size_t i = 0; i < KEY_PARTS; i++)
        bytes_clear(&parts->digits[i]);
}

static CK_RV private_rsa_from_pkey(const EVP_PKEY *pkey, const struct public_key *public_half,
                                   struct private_key **out)
{
    AUTO(parts) parts = {0};
    struct view views[KEY_PARTS];
    for (size_t i = 0; i < KEY_PARTS; i++) {
        parts.digits[i] = (struct bytes)LOCKED_BYTES;
        TRY(get_number(pkey, rsa_part_names[i], &parts.digits[i]));
        views[i] = VIEW(parts.digits[i]);
    }
    return private_key_from_rsa(public_half, views, out);
}

CK_RV private_key_from_pkey(const EVP_PKEY *pkey, struct private_key **out)
{
    OPENSSL_SCOPE;
    struct public_key public_half = {0};
    TRY(public_key_from_pkey(pkey, &public_half));
    if (public_half.type == CKK_RSA)
        return private_rsa_from_pkey(pkey, &public_half, out);

    AUTO(bytes) scalar = LOCKED_BYTES;
    TRY(get_number(pkey, OSSL_PKEY_PARAM_PRIV_KEY, &scalar));
    OWNED(private_key) key = NULL;
    TRY(private_key_from_scalar(public_half.curve, VIEW(scalar), &key));
    TRY(private_key_check_half(key, &public_half));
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
