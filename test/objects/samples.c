#include "objects/samples.h"

#include <openssl/rsa.h>
#include <openssl/x509.h>

#include "cryptoki/functions_3.h"

#define TRANSPORT_VALUE view_of("a transport key.", 16)

static const struct {
    CK_OBJECT_CLASS class;
    CK_KEY_TYPE key_type;
    CK_MECHANISM_TYPE generator;
    CK_ATTRIBUTE_TYPE needs[3]; /* ends early at a zero */
} kinds[SAMPLES] = {
    [DATA] = {CKO_DATA, 0, 0, {0}},
    [CERTIFICATE] = {CKO_CERTIFICATE, 0, 0, {CKA_SUBJECT, CKA_VALUE}},
    [RSA_PUBLIC] = {CKO_PUBLIC_KEY,
                    CKK_RSA,
                    CKM_RSA_PKCS_KEY_PAIR_GEN,
                    {CKA_MODULUS, CKA_PUBLIC_EXPONENT}},
    [EC_PUBLIC] = {CKO_PUBLIC_KEY, CKK_EC, CKM_EC_KEY_PAIR_GEN, {CKA_EC_PARAMS, CKA_EC_POINT}},
    [RSA_PRIVATE] = {CKO_PRIVATE_KEY,
                     CKK_RSA,
                     CKM_RSA_PKCS_KEY_PAIR_GEN,
                     {CKA_MODULUS, CKA_PUBLIC_EXPONENT, CKA_PRIVATE_EXPONENT}},
    [EC_PRIVATE] = {CKO_PRIVATE_KEY, CKK_EC, CKM_EC_KEY_PAIR_GEN, {CKA_EC_PARAMS, CKA_VALUE}},
    [AES_SECRET] = {CKO_SECRET_KEY, CKK_AES, CKM_AES_KEY_GEN, {CKA_VALUE}},
    [GENERIC_SECRET] = {CKO_SECRET_KEY,
                        CKK_GENERIC_SECRET,
                        CKM_GENERIC_SECRET_KEY_GEN,
                        {CKA_VALUE}},
};

static struct fact {
    enum sample sample;
    CK_ATTRIBUTE_TYPE type;
    struct chunk content;
} facts[32];
static size_t fact_count;

static struct chunk wrapped[SAMPLES];
static struct chunk encapsulated[SAMPLES];

static struct chunk *new_fact(enum sample sample, CK_ATTRIBUTE_TYPE type)
{
    assert_true(fact_count < LENGTH(facts));
    facts[fact_count] = (struct fact){.sample = sample, .type = type};
    return &facts[fact_count++].content;
}

struct view sample_value(enum sample sample, CK_ATTRIBUTE_TYPE type)
{
    for (size_t i = 0; i < fact_count; i++) {
        if (facts[i].sample == sample && facts[i].type == type)
            return VIEW(facts[i].content);
    }
    return NO_BYTES;
}

#define ENCODE(out, i2d, object)                                              \
    do {                                                                      \
        struct chunk *encoding = (out);                                       \
        encoding->size = (size_t)i2d((object), &(uint8_t *){encoding->data}); \
    } while (0)

static void note_number(enum sample sample, CK_ATTRIBUTE_TYPE type, EVP_PKEY *key, const char *name)
{
    BIGNUM *number = NULL;
    assert_true(EVP_PKEY_get_bn_param(key, name, &number));
    struct chunk *digits = new_fact(sample, type);
    const int size = sample == EC_PRIVATE ? 32 : BN_num_bytes(number);
    digits->size = (size_t)BN_bn2binpad(number, digits->data, size);
    BN_free(number);
}

static void note_wrapped(enum sample sample, struct view content)
{
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    int size = 0;
    assert_true(
        EVP_EncryptInit(cipher, EVP_aes_128_wrap_pad(), TRANSPORT_VALUE.data, NULL) &&
        EVP_EncryptUpdate(cipher, wrapped[sample].data, &size, content.data, (int)content.size));
    wrapped[sample].size = (size_t)size;
    EVP_CIPHER_CTX_free(cipher);
}

static void note_pair(enum sample public_half, enum sample private_half, EVP_PKEY *key)
{
    ENCODE(new_fact(public_half, CKA_PUBLIC_KEY_INFO), i2d_PUBKEY, key);
    ENCODE(new_fact(private_half, CKA_PUBLIC_KEY_INFO), i2d_PUBKEY, key);
    PKCS8_PRIV_KEY_INFO *info = EVP_PKEY2PKCS8(key);
    struct chunk pkcs8;
    ENCODE(&pkcs8, i2d_PKCS8_PRIV_KEY_INFO, info);
    PKCS8_PRIV_KEY_INFO_free(info);
    note_wrapped(private_half, VIEW(pkcs8));
}

static void note_rsa(EVP_PKEY *key)
{
    note_pair(RSA_PUBLIC, RSA_PRIVATE, key);
    note_number(RSA_PUBLIC, CKA_MODULUS, key, "n");
    note_number(RSA_PUBLIC, CKA_PUBLIC_EXPONENT, key, "e");
    note_number(RSA_PRIVATE, CKA_MODULUS, key, "n");
    note_number(RSA_PRIVATE, CKA_PUBLIC_EXPONENT, key, "e");
    note_number(RSA_PRIVATE, CKA_PRIVATE_EXPONENT, key, "d");
    note_number(RSA_PRIVATE, CKA_PRIME_1, key, "rsa-factor1");
    note_number(RSA_PRIVATE, CKA_PRIME_2, key, "rsa-factor2");
    note_number(RSA_PRIVATE, CKA_EXPONENT_1, key, "rsa-exponent1");
    note_number(RSA_PRIVATE, CKA_EXPONENT_2, key, "rsa-exponent2");
    note_number(RSA_PRIVATE, CKA_COEFFICIENT, key, "rsa-coefficient1");
}

static void note_ec(EVP_PKEY *key)
{
    note_pair(EC_PUBLIC, EC_PRIVATE, key);
    note_number(EC_PRIVATE, CKA_VALUE, key, "priv");
    *new_fact(EC_PUBLIC, CKA_EC_PARAMS) = chunk_of(P256_PARAMS);
    *new_fact(EC_PRIVATE, CKA_EC_PARAMS) = chunk_of(P256_PARAMS);
    struct chunk *point = new_fact(EC_PUBLIC, CKA_EC_POINT);
    *point = (struct chunk){.size = 2 + 65, .data = {0x04, 65}};
    assert_true(EVP_PKEY_get_octet_string_param(key, "pub", point->data + 2, 65, NULL));
}

static void note_certificate(EVP_PKEY *key)
{
    X509 *certificate = X509_new();
    X509_NAME *name = X509_NAME_new();
    assert_true(X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const uint8_t *)"sample", -1,
                                           -1, 0) &&
                X509_set_subject_name(certificate, name) &&
                X509_set_issuer_name(certificate, name) &&
                X509_gmtime_adj(X509_getm_notBefore(certificate), 0) &&
                X509_gmtime_adj(X509_getm_notAfter(certificate), 60) &&
                X509_set_pubkey(certificate, key) && X509_sign(certificate, key, EVP_sha256()));
    ENCODE(new_fact(CERTIFICATE, CKA_VALUE), i2d_X509, certificate);
    ENCODE(new_fact(CERTIFICATE, CKA_SUBJECT), i2d_X509_NAME, name);
    X509_NAME_free(name);
    X509_free(certificate);
}

static void note_secret(enum sample sample, struct view content, EVP_PKEY *rsa)
{
    *new_fact(sample, CKA_VALUE) = chunk_of(content);
    note_wrapped(sample, content);
    EVP_PKEY_CTX *encrypter = EVP_PKEY_CTX_new(rsa, NULL);
    struct chunk *out = &encapsulated[sample];
    out->size = sizeof out->data;
    assert_true(EVP_PKEY_encrypt_init(encrypter) == 1 &&
                EVP_PKEY_encrypt(encrypter, out->data, &out->size, content.data, content.size) ==
                    1);
    EVP_PKEY_CTX_free(encrypter);
}

int setup_samples(void **state)
{
    EVP_PKEY *rsa = EVP_RSA_gen(2048);
    EVP_PKEY *ec = EVP_EC_gen("P-256");
    note_rsa(rsa);
    note_ec(ec);
    note_certificate(ec);
    note_secret(AES_SECRET, AES_VALUE, rsa);
    note_secret(GENERIC_SECRET, GENERIC_VALUE, rsa);
    EVP_PKEY_free(rsa);
    EVP_PKEY_free(ec);
    return setup_token(state);
}

bool can_make(enum way way, enum sample sample)
{
    static const enum sample first[WAYS] = {DATA,       RSA_PUBLIC, RSA_PRIVATE,
                                            AES_SECRET, AES_SECRET, AES_SECRET};
    return sample >= first[way];
}

static CK_ATTRIBUTE number_at(CK_ATTRIBUTE_TYPE type, const CK_ULONG *number)
{
    return BYTES(type, view_of(number, sizeof *number));
}

static struct list least_template(enum way way, enum sample sample)
{
    static const CK_ULONG x509 = CKC_X_509;
    static const CK_ULONG bits = 2048;
    static const CK_ULONG sizes[SAMPLES] = {[AES_SECRET] = 16, [GENERIC_SECRET] = 20};
    struct list list = {0};
    if (way != GENERATED)
        list.items[list.length++] = number_at(CKA_CLASS, &kinds[sample].class);
    if (way != GENERATED && sample >= RSA_PUBLIC)
        list.items[list.length++] = number_at(CKA_KEY_TYPE, &kinds[sample].key_type);
    if (sample == CERTIFICATE)
        list.items[list.length++] = number_at(CKA_CERTIFICATE_TYPE, &x509);
    if (way == GENERATED && sample == RSA_PUBLIC)
        list.items[list.length++] = number_at(CKA_MODULUS_BITS, &bits);
    if (way == GENERATED && sample == EC_PUBLIC)
        list.items[list.length++] = BYTES(CKA_EC_PARAMS, P256_PARAMS);
    if (way != CREATED && way != UNWRAPPED && sample >= AES_SECRET)
        list.items[list.length++] = number_at(CKA_VALUE_LEN, &sizes[sample]);

    const CK_ATTRIBUTE_TYPE *needs = kinds[sample].needs;
    for (size_t i = 0; way == CREATED && i < LENGTH(kinds[sample].needs) && needs[i]; i++)
        list.items[list.length++] = BYTES(needs[i], sample_value(sample, needs[i]));
    return list;
}

static CK_RV generate(enum sample sample, struct list *list, CK_OBJECT_HANDLE *out)
{
    CK_MECHANISM *mechanism = MECHANISM(kinds[sample].generator);
    if (sample >= AES_SECRET)
        return C_GenerateKey(fixture.session, mechanism, list->items, list->length, out);
    CK_OBJECT_HANDLE other_half = CK_INVALID_HANDLE;
    if (sample <= EC_PUBLIC)
        return C_GenerateKeyPair(fixture.session, mechanism, list->items, list->length, NO_TEMPLATE,
                                 out, &other_half);
    struct list shape = least_template(GENERATED, sample == RSA_PRIVATE ? RSA_PUBLIC : EC_PUBLIC);
    return C_GenerateKeyPair(fixture.session, mechanism, shape.items, shape.length, list->items,
                             list->length, &other_half, out);
}

static CK_RV call(CK_OBJECT_HANDLE base, enum way way, enum sample sample, struct list *list,
                  CK_OBJECT_HANDLE *out)
{
    const CK_SESSION_HANDLE session = fixture.session;
    const struct view peer = view_after(sample_value(EC_PUBLIC, CKA_EC_POINT), 2);
    CK_ECDH1_DERIVE_PARAMS ecdh = {CKD_NULL, 0, NULL, peer.size, (CK_BYTE *)peer.data};
    uint8_t ciphertext[256];
    switch (way) {
    case CREATED:
        return C_CreateObject(session, list->items, list->length, out);
    case GENERATED:
        return generate(sample, list, out);
    case UNWRAPPED:
        return C_UnwrapKey(session, MECHANISM(CKM_AES_KEY_WRAP_KWP), base, wrapped[sample].data,
                           wrapped[sample].size, list->items, list->length, out);
    case DERIVED:
        return C_DeriveKey(session, MECHANISM_WITH(CKM_ECDH1_DERIVE, ecdh), base, list->items,
                           list->length, out);
    case ENCAPSULATED:
        return C_EncapsulateKey(session, MECHANISM(CKM_RSA_PKCS), base, list->items, list->length,
                                ciphertext, &(CK_ULONG){sizeof ciphertext}, out);
    default:
        return C_DecapsulateKey(session, MECHANISM(CKM_RSA_PKCS), base, list->items, list->length,
                                encapsulated[sample].data, encapsulated[sample].size, out);
    }
}

CK_RV try_make_from(CK_OBJECT_HANDLE base, enum way way, enum sample sample,
                    const CK_ATTRIBUTE *extra, CK_ULONG length, CK_OBJECT_HANDLE *out)
{
    struct list list = least_template(way, sample);
    list_override(&list, extra, length);
    const size_t before = object_count();
    CK_OBJECT_HANDLE made = CK_INVALID_HANDLE;
    const CK_RV rv = call(base, way, sample, &list, out ? out : &made);
    if (rv != CKR_OK)
        assert_int_equal(object_count(), before);
    return rv;
}

CK_OBJECT_HANDLE new_base(enum way way, const CK_ATTRIBUTE *extra, CK_ULONG length)
{
    static const enum sample samples[WAYS] = {[UNWRAPPED] = AES_SECRET,
                                              [DERIVED] = EC_PRIVATE,
                                              [ENCAPSULATED] = RSA_PUBLIC,
                                              [DECAPSULATED] = RSA_PRIVATE};
    static const CK_ATTRIBUTE_TYPE flags[WAYS] = {[UNWRAPPED] = CKA_UNWRAP,
                                                  [DERIVED] = CKA_DERIVE,
                                                  [ENCAPSULATED] = CKA_ENCAPSULATE,
                                                  [DECAPSULATED] = CKA_DECAPSULATE};
    struct list list = {.items = {YES(flags[way]), NO(CKA_PRIVATE), YES(CKA_WRAP),
                                  BYTES(CKA_VALUE, TRANSPORT_VALUE)},
                        .length = way == UNWRAPPED ? 4 : 2};
    list_override(&list, extra, length);
    CK_OBJECT_HANDLE base = CK_INVALID_HANDLE;
    assert_ok(
        try_make_from(CK_INVALID_HANDLE, CREATED, samples[way], list.items, list.length, &base));
    return base;
}

CK_RV try_make(enum way way, enum sample sample, const CK_ATTRIBUTE *extra, CK_ULONG length,
               CK_OBJECT_HANDLE *out)
{
    if (way < UNWRAPPED)
        return try_make_from(CK_INVALID_HANDLE, way, sample, extra, length, out);
    const CK_OBJECT_HANDLE base = new_base(way, NO_TEMPLATE);
    const CK_RV rv = try_make_from(base, way, sample, extra, length, out);
    assert_ok(C_DestroyObject(fixture.session, base));
    return rv;
}

CK_OBJECT_HANDLE make(enum way way, enum sample sample, const CK_ATTRIBUTE *extra, CK_ULONG length)
{
    CK_OBJECT_HANDLE object = CK_INVALID_HANDLE;
    assert_ok(try_make(way, sample, extra, length, &object));
    return object;
}
