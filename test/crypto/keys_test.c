/* RSA and EC keys, against the keys that OpenSSL makes and its encodings of them. */
#include <openssl/core_names.h>
#include <openssl/rsa.h>
#include <openssl/x509.h>

#include "crypto/openssl.h"
#include "support/assertions.h"

static const char *const PART_NAMES[KEY_PARTS] = {
    "d", "rsa-factor1", "rsa-factor2", "rsa-exponent1", "rsa-exponent2", "rsa-coefficient1"};

/* RSA, and then one for each enum curve. */
static EVP_PKEY *keys[4];

static int setup(UNUSED void **state)
{
    keys[0] = EVP_RSA_gen(1024);
    keys[CURVE_P256] = EVP_EC_gen("P-256");
    keys[CURVE_P384] = EVP_EC_gen("P-384");
    keys[CURVE_P521] = EVP_EC_gen("P-521");
    return 0;
}

static int teardown(UNUSED void **state)
{
    for (size_t i = 0; i < LENGTH(keys); i++)
        EVP_PKEY_free(keys[i]);
    return 0;
}

static struct chunk info_of(const EVP_PKEY *key)
{
    struct chunk der;
    der.size = (size_t)i2d_PUBKEY(key, &(uint8_t *){der.data});
    return der;
}

static struct chunk pkcs8_of(const EVP_PKEY *key)
{
    PKCS8_PRIV_KEY_INFO *info = EVP_PKEY2PKCS8(key);
    struct chunk der;
    der.size = (size_t)i2d_PKCS8_PRIV_KEY_INFO(info, &(uint8_t *){der.data});
    PKCS8_PRIV_KEY_INFO_free(info);
    return der;
}

static struct chunk number_of(const EVP_PKEY *key, const char *name)
{
    SCOPED(BIGNUM) number = NULL;
    assert_true(EVP_PKEY_get_bn_param(key, name, &number));
    struct chunk digits;
    digits.size = (size_t)BN_bn2bin(number, digits.data);
    return digits;
}

static struct public_key public_of(const EVP_PKEY *key)
{
    const struct chunk info = info_of(key);
    struct public_key public_half;
    assert_ok(public_key_from_info(VIEW(info), &public_half));
    return public_half;
}

static void assert_same_key(const struct private_key *key, const EVP_PKEY *expected)
{
    AUTO(bytes) der = LOCKED_BYTES;
    assert_ok(private_key_pkcs8(key, &der));
    const struct chunk expected_der = pkcs8_of(expected);
    assert_view_equal(VIEW(der), VIEW(expected_der));
}

static void public_key_info_is_written_as_openssl_writes_it(UNUSED void **state)
{
    for (size_t i = 0; i < LENGTH(keys); i++) {
        const struct public_key key = public_of(keys[i]);
        assert_int_equal(public_key_bits(&key), EVP_PKEY_get_bits(keys[i]));
        AUTO(bytes) info = {0};
        assert_ok(public_key_info(&key, &info));
        const struct chunk expected = info_of(keys[i]);
        assert_view_equal(VIEW(info), VIEW(expected));
    }
}

static void the_identifier_is_the_digest_that_a_certificate_has(UNUSED void **state)
{
    for (size_t i = 0; i < LENGTH(keys); i++) {
        X509 *certificate = X509_new();
        uint8_t expected[20];
        assert_true(X509_set_pubkey(certificate, keys[i]));
        assert_true(X509_pubkey_digest(certificate, EVP_sha1(), expected, NULL));
        X509_free(certificate);
        const struct public_key key = public_of(keys[i]);
        struct digest identifier;
        assert_ok(public_key_identifier(&key, &identifier));
        assert_view_equal(VIEW(identifier), ARRAY_VIEW(expected));
    }
}

static void encodings_that_are_cut_short_or_run_on_are_refused(UNUSED void **state)
{
    for (size_t i = 0; i < LENGTH(keys); i++) {
        struct chunk info = info_of(keys[i]);
        struct chunk pkcs8 = pkcs8_of(keys[i]);
        info.data[info.size] = pkcs8.data[pkcs8.size] = 1;
        struct public_key public_half;
        struct private_key *key = NULL;
        for (size_t size = 0; size <= pkcs8.size + 1; size++) {
            if (size != pkcs8.size)
                assert_rv(private_key_from_pkcs8(view_of(pkcs8.data, size), &key),
                          CKR_ATTRIBUTE_VALUE_INVALID);
            if (size < info.size || size == info.size + 1)
                assert_rv(public_key_from_info(view_of(info.data, size), &public_half),
                          CKR_ATTRIBUTE_VALUE_INVALID);
        }
    }
}

static void other_algorithms_and_curves_are_refused(UNUSED void **state)
{
    SCOPED(EVP_PKEY) edwards = EVP_PKEY_Q_keygen(NULL, NULL, "ED25519");
    SCOPED(EVP_PKEY) koblitz = EVP_EC_gen("secp256k1");
    const EVP_PKEY *others[] = {edwards, koblitz};
    const CK_RV expected[] = {CKR_ATTRIBUTE_VALUE_INVALID, CKR_CURVE_NOT_SUPPORTED};
    for (size_t i = 0; i < LENGTH(others); i++) {
        const struct chunk info = info_of(others[i]);
        const struct chunk pkcs8 = pkcs8_of(others[i]);
        struct public_key public_half;
        struct private_key *key = NULL;
        assert_rv(public_key_from_info(VIEW(info), &public_half), expected[i]);
        assert_rv(private_key_from_pkcs8(VIEW(pkcs8), &key), expected[i]);
        assert_rv(private_key_from_pkey(others[i], &key), expected[i]);
    }
}

static void parameters_name_a_curve_by_oid_or_by_name(UNUSED void **state)
{
    static const struct {
        const char *der;
        CK_RV rv;
        enum curve curve;
    } cases[] = {
        {"06082a8648ce3d030107", CKR_OK, CURVE_P256},
        {"06052b81040022", CKR_OK, CURVE_P384},
        {"06052b81040023", CKR_OK, CURVE_P521},
        {"1305502d333834", CKR_OK, CURVE_P384},                      /* "P-384" */
        {"06052b8104000a", CKR_CURVE_NOT_SUPPORTED, CURVE_NONE},     /* secp256k1 */
        {"1305502d313932", CKR_CURVE_NOT_SUPPORTED, CURVE_NONE},     /* "P-192" */
        {"3003020101", CKR_CURVE_NOT_SUPPORTED, CURVE_NONE},         /* explicit */
        {"06052b8104002200", CKR_DOMAIN_PARAMS_INVALID, CURVE_NONE}, /* runs on */
        {"0500", CKR_DOMAIN_PARAMS_INVALID, CURVE_NONE},
        {"", CKR_DOMAIN_PARAMS_INVALID, CURVE_NONE},
    };
    for (size_t i = 0; i < LENGTH(cases); i++) {
        const struct chunk der = chunk_from_hex(cases[i].der);
        enum curve curve = CURVE_NONE;
        assert_rv(curve_from_parameters(VIEW(der), &curve), cases[i].rv);
        assert_int_equal(curve, cases[i].curve);
    }
}

static void a_point_is_read_bare_wrapped_or_compressed(UNUSED void **state)
{
    static const char *const headers[] = {NULL, "0441", "0461", "048185"};
    for (enum curve curve = CURVE_P256; curve <= CURVE_P521; curve++) {
        const struct public_key key = public_of(keys[curve]);
        const struct chunk header = chunk_from_hex(headers[curve]);
        AUTO(bytes) wrapped = {0};
        assert_ok(public_key_point(&key, &wrapped));
        assert_view_equal(view_of(wrapped.data, header.size), VIEW(header));
        assert_view_equal(view_after(VIEW(wrapped), header.size), VIEW(key));

        struct chunk compressed = chunk_of(view_of(key.data, 1 + curve_size(curve)));
        compressed.data[0] = 2 | (key.data[key.size - 1] & 1);
        const struct view forms[] = {VIEW(key), VIEW(wrapped), VIEW(compressed)};
        for (size_t i = 0; i < LENGTH(forms); i++) {
            struct public_key read;
            assert_ok(public_key_from_point(curve, forms[i], &read));
            assert_true(public_key_equal(&read, &key));
        }
    }
}

static void a_point_that_is_not_on_the_curve_is_refused(UNUSED void **state)
{
    struct public_key key = public_of(keys[CURVE_P256]);
    struct public_key read;
    assert_rv(public_key_from_point(CURVE_P384, VIEW(key), &read), CKR_ATTRIBUTE_VALUE_INVALID);
    key.data[key.size - 1] ^= 1;
    const struct view bad[] = {VIEW(key), NO_BYTES, view_of("\0", 1), view_of("\x04\x01\0", 3)};
    for (size_t i = 0; i < LENGTH(bad); i++)
        assert_rv(public_key_from_point(CURVE_P256, bad[i], &read), CKR_ATTRIBUTE_VALUE_INVALID);
}

static void impossible_rsa_numbers_are_refused(UNUSED void **state)
{
    static const char *const exponents[] = {"", "01", "010000", "010000000000000001"};
    uint8_t ones[MAX_RSA_SIZE + 1];
    memset(ones, 0xff, sizeof ones);
    struct public_key key;
    for (size_t i = 0; i < LENGTH(exponents); i++) {
        const struct chunk exponent = chunk_from_hex(exponents[i]);
        assert_rv(public_key_from_rsa(view_of(ones, 256), VIEW(exponent), &key),
                  CKR_ATTRIBUTE_VALUE_INVALID);
    }
    const struct view three = view_of("\0\3", 2);
    assert_ok(public_key_from_rsa(view_of(ones, MAX_RSA_SIZE), three, &key));
    assert_rv(public_key_from_rsa(ARRAY_VIEW(ones), three, &key), CKR_ATTRIBUTE_VALUE_INVALID);
    assert_rv(public_key_from_rsa(view_of(ones, 127), three, &key), CKR_ATTRIBUTE_VALUE_INVALID);
    ones[255] = 0xfe;
    assert_rv(public_key_from_rsa(view_of(ones, 256), three, &key), CKR_ATTRIBUTE_VALUE_INVALID);
}

static void pkcs8_is_read_with_padding_and_written_as_openssl_writes_it(UNUSED void **state)
{
    for (size_t i = 0; i < LENGTH(keys); i++) {
        struct chunk der = pkcs8_of(keys[i]);
        memset(der.data + der.size, 0, 7);
        OWNED(private_key) key = NULL;
        assert_ok(private_key_from_pkcs8(view_of(der.data, der.size + 7), &key));
        assert_same_key(key, keys[i]);
    }
}

static void pkcs8_with_a_wrong_number_is_refused(UNUSED void **state)
{
    for (size_t i = 0; i < LENGTH(keys); i++) {
        struct chunk der = pkcs8_of(keys[i]);
        const struct chunk secret = number_of(keys[i], i == 0 ? "d" : "priv");
        uint8_t *place = memmem(der.data, der.size, secret.data, secret.size);
        assert_non_null(place);
        place[secret.size - 1] ^= 2;
        struct private_key *key = NULL;
        assert_rv(private_key_from_pkcs8(VIEW(der), &key), CKR_ATTRIBUTE_VALUE_INVALID);
    }
}

static void keys_pass_through_evp_pkey_unchanged(UNUSED void **state)
{
    for (size_t i = 0; i < LENGTH(keys); i++) {
        OWNED(private_key) key = NULL;
        assert_ok(private_key_from_pkey(keys[i], &key));
        SCOPED(EVP_PKEY) whole = NULL;
        SCOPED(EVP_PKEY) half = NULL;
        assert_ok(private_key_to_pkey(key, &whole));
        assert_ok(public_key_to_pkey(private_key_public(key), &half));
        assert_same_key(key, keys[i]);
        assert_same_key(key, whole);
        assert_int_equal(EVP_PKEY_eq(half, keys[i]), 1);
    }
}

static void an_rsa_key_is_completed_from_any_parts_that_include_d(UNUSED void **state)
{
    const struct public_key public_half = public_of(keys[0]);
    static struct chunk numbers[KEY_PARTS];
    for (size_t i = 0; i < KEY_PARTS; i++)
        numbers[i] = number_of(keys[0], PART_NAMES[i]);
    for (unsigned chosen = 0; chosen < 1U << KEY_PARTS; chosen++) {
        struct view parts[KEY_PARTS];
        for (size_t i = 0; i < KEY_PARTS; i++)
            parts[i] = chosen >> i & 1 ? VIEW(numbers[i]) : NO_BYTES;
        OWNED(private_key) key = NULL;
        assert_rv(private_key_from_rsa(&public_half, parts, &key),
                  chosen & 1 ? CKR_OK : CKR_ATTRIBUTE_VALUE_INVALID);
        if (key)
            assert_same_key(key, keys[0]);
    }
}

static void each_wrong_rsa_part_is_noticed(UNUSED void **state)
{
    const struct public_key public_half = public_of(keys[0]);
    const struct chunk d = number_of(keys[0], "d");
    for (size_t i = 0; i < KEY_PARTS; i++) {
        struct chunk wrong = number_of(keys[0], PART_NAMES[i]);
        wrong.data[9] ^= 1;
        const struct view values[] = {VIEW(wrong), view_of("\0", 1), view_of("\1", 1),
                                      VIEW(public_half)};
        for (size_t n = 0; n < LENGTH(values); n++) {
            struct view parts[KEY_PARTS] = {VIEW(d)};
            parts[i] = values[n];
            struct private_key *key = NULL;
            assert_rv(private_key_from_rsa(&public_half, parts, &key), CKR_ATTRIBUTE_VALUE_INVALID);
        }
    }
}

static void an_rsa_key_with_three_primes_is_refused(UNUSED void **state)
{
    SCOPED(EVP_PKEY_CTX) maker = EVP_PKEY_CTX_new_from_name(NULL, "RSA", NULL);
    SCOPED(EVP_PKEY) pkey = NULL;
    assert_true(EVP_PKEY_keygen_init(maker) && EVP_PKEY_CTX_set_rsa_keygen_bits(maker, 1024) &&
                EVP_PKEY_CTX_set_rsa_keygen_primes(maker, 3) && EVP_PKEY_generate(maker, &pkey));
    const struct public_key public_half = public_of(pkey);
    const struct chunk d = number_of(pkey, "d");
    const struct chunk der = pkcs8_of(pkey);
    struct private_key *key = NULL;
    assert_rv(private_key_from_rsa(&public_half, (struct view[KEY_PARTS]){VIEW(d)}, &key),
              CKR_ATTRIBUTE_VALUE_INVALID);
    assert_rv(private_key_from_pkcs8(VIEW(der), &key), CKR_ATTRIBUTE_VALUE_INVALID);
}

static void a_scalar_lies_between_zero_and_the_order_and_is_padded(UNUSED void **state)
{
    const struct chunk order =
        chunk_from_hex("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551");
    const struct chunk generator =
        chunk_from_hex("04"
                       "6b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296"
                       "4fe342e2fe1a7f9b8ee7eb4a7c0f9e162bce33576b315ececbb6406837bf51f5");
    OWNED(private_key) key = NULL;
    assert_rv(private_key_from_scalar(CURVE_P256, NO_BYTES, &key), CKR_ATTRIBUTE_VALUE_INVALID);
    assert_rv(private_key_from_scalar(CURVE_P256, VIEW(order), &key), CKR_ATTRIBUTE_VALUE_INVALID);
    assert_ok(private_key_from_scalar(CURVE_P256, view_of("\1", 1), &key));
    assert_view_equal(VIEW(*private_key_public(key)), VIEW(generator));
    AUTO(bytes) scalar = LOCKED_BYTES;
    assert_ok(private_key_part(key, PART_PRIVATE, &scalar));
    assert_view_equal(VIEW(scalar), ARRAY_VIEW(((uint8_t[32]){[31] = 1})));
}

static void generated_keys_pass_openssls_check(UNUSED void **state)
{
    for (enum curve curve = CURVE_NONE; curve <= CURVE_P521; curve++) {
        OWNED(private_key) key = NULL;
        assert_ok(private_key_generate(curve == CURVE_NONE ? CKK_RSA : CKK_EC, 1024,
                                       RSA_DEFAULT_EXPONENT, curve, &key));
        AUTO(bytes) der = LOCKED_BYTES;
        assert_ok(private_key_pkcs8(key, &der));
        SCOPED(EVP_PKEY) pkey =
            d2i_AutoPrivateKey(NULL, &(const uint8_t *){der.data}, (long)der.size);
        assert_int_equal(EVP_PKEY_get_bits(pkey), EVP_PKEY_get_bits(keys[curve]));
        SCOPED(EVP_PKEY_CTX) checker = EVP_PKEY_CTX_new(pkey, NULL);
        assert_int_equal(EVP_PKEY_check(checker), 1);
    }
}

static void openssl_decrypts_oaep_up_to_the_longest_message(UNUSED void **state)
{
    const struct public_key key = public_of(keys[0]);
    const uint8_t message[128 - 2 * 32 - 1] = {0, 1, 2, 3};
    AUTO(bytes) encrypted = {0};
    const struct view label = view_of_string("label");
    assert_rv(rsa_encrypt_oaep(&key, HASH_SHA256, label, ARRAY_VIEW(message), &encrypted),
              CKR_DATA_LEN_RANGE);
    for (size_t size = 0; size < sizeof message; size += 31) {
        assert_ok(rsa_encrypt_oaep(&key, HASH_SHA256, label, view_of(message, size), &encrypted));
        SCOPED(EVP_PKEY_CTX) decrypter = EVP_PKEY_CTX_new(keys[0], NULL);
        struct chunk plain = {.size = sizeof plain.data};
        assert_true(EVP_PKEY_decrypt_init(decrypter) &&
                    EVP_PKEY_CTX_set_rsa_padding(decrypter, RSA_PKCS1_OAEP_PADDING) &&
                    EVP_PKEY_CTX_set_rsa_oaep_md(decrypter, EVP_sha256()) &&
                    EVP_PKEY_CTX_set0_rsa_oaep_label(decrypter, OPENSSL_strdup("label"), 5));
        assert_int_equal(
            EVP_PKEY_decrypt(decrypter, plain.data, &plain.size, encrypted.data, encrypted.size),
            1);
        assert_view_equal(VIEW(plain), view_of(message, size));
    }
    assert_rv(rsa_public_power(&key, VIEW(key), &encrypted), CKR_DATA_INVALID);
}

static void openssl_arrives_at_the_same_ecdh_secret(UNUSED void **state)
{
    for (enum curve curve = CURVE_P256; curve <= CURVE_P521; curve++) {
        const struct public_key peer = public_of(keys[curve]);
        struct public_key ephemeral;
        AUTO(bytes) shared = LOCKED_BYTES;
        assert_ok(ecdh_ephemeral(&peer, &ephemeral, &shared));
        SCOPED(EVP_PKEY) theirs = NULL;
        assert_ok(public_key_to_pkey(&ephemeral, &theirs));
        SCOPED(EVP_PKEY_CTX) deriver = EVP_PKEY_CTX_new(keys[curve], NULL);
        struct chunk expected = {.size = sizeof expected.data};
        assert_true(EVP_PKEY_derive_init(deriver) && EVP_PKEY_derive_set_peer(deriver, theirs) &&
                    EVP_PKEY_derive(deriver, expected.data, &expected.size));
        assert_view_equal(VIEW(shared), VIEW(expected));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(public_key_info_is_written_as_openssl_writes_it),
        cmocka_unit_test(the_identifier_is_the_digest_that_a_certificate_has),
        cmocka_unit_test(encodings_that_are_cut_short_or_run_on_are_refused),
        cmocka_unit_test(other_algorithms_and_curves_are_refused),
        cmocka_unit_test(parameters_name_a_curve_by_oid_or_by_name),
        cmocka_unit_test(a_point_is_read_bare_wrapped_or_compressed),
        cmocka_unit_test(a_point_that_is_not_on_the_curve_is_refused),
        cmocka_unit_test(impossible_rsa_numbers_are_refused),
        cmocka_unit_test(pkcs8_is_read_with_padding_and_written_as_openssl_writes_it),
        cmocka_unit_test(pkcs8_with_a_wrong_number_is_refused),
        cmocka_unit_test(keys_pass_through_evp_pkey_unchanged),
        cmocka_unit_test(an_rsa_key_is_completed_from_any_parts_that_include_d),
        cmocka_unit_test(each_wrong_rsa_part_is_noticed),
        cmocka_unit_test(an_rsa_key_with_three_primes_is_refused),
        cmocka_unit_test(a_scalar_lies_between_zero_and_the_order_and_is_padded),
        cmocka_unit_test(generated_keys_pass_openssls_check),
        cmocka_unit_test(openssl_decrypts_oaep_up_to_the_longest_message),
        cmocka_unit_test(openssl_arrives_at_the_same_ecdh_secret),
    };
    return cmocka_run_group_tests(tests, setup, teardown);
}
