/* What the TPM computes, judged by OpenSSL, on each kind of chip. */
#include <openssl/core_names.h>
#include <openssl/rsa.h>
#include <openssl/x509.h>

#include "tpm/bench.h"

static struct chunk pattern(size_t size)
{
    struct chunk chunk = {.size = size};
    for (size_t i = 0; i < size; i++)
        chunk.data[i] = (uint8_t)(i * 7 + i / 251 + 1);
    return chunk;
}

static struct tpm_blob import(EVP_PKEY *outside)
{
    PKCS8_PRIV_KEY_INFO *info = EVP_PKEY2PKCS8(outside);
    struct chunk der = {0};
    der.size = (size_t)i2d_PKCS8_PRIV_KEY_INFO(info, &(uint8_t *){der.data});
    PKCS8_PRIV_KEY_INFO_free(info);
    OWNED(private_key) key = NULL;
    struct tpm_blob blob = {0};
    assert_ok(private_key_from_pkcs8(VIEW(der), &key));
    assert_ok(tpm_import(bench.tpm, key, (struct tpm_protection){.auth = &key_auth}, &blob));
    EVP_PKEY *inside = openssl_key_of(&blob);
    assert_int_equal(EVP_PKEY_eq(inside, outside), 1);
    EVP_PKEY_free(inside);
    return blob;
}

static struct tpm_blob import_secret(enum tpm_type type, struct view secret)
{
    struct tpm_blob blob = {0};
    tap_reset();
    assert_ok(tpm_import_secret(bench.tpm, type, secret, &key_auth, &blob));
    assert_false(tap_saw(secret));
    assert_false(tap_saw(VIEW(key_auth)));
    return blob;
}

static bool born_inside(const struct tpm_blob *blob)
{
    struct tpm_traits traits = {0};
    assert_ok(tpm_public_traits(&blob->public_area, &traits));
    return traits.born_inside;
}

static void assert_ecdsa_with(const struct tpm_blob *blob, const char *hash)
{
    const struct tpm_key key = key_of(blob);
    const struct view message = view_of_string(hash);
    struct chunk digest = {0};
    assert_true(EVP_Q_digest(NULL, hash, NULL, hash, message.size, digest.data, &digest.size));
    AUTO(bytes) signature = {0};
    assert_ok(tpm_ecdsa(bench.tpm, &key, VIEW(digest), &signature));
    EVP_PKEY *judge = openssl_key_of(blob);
    assert_true(openssl_verifies(judge, hash, message, VIEW(signature)));
    EVP_PKEY_free(judge);
}

static void ecdsa_takes_any_digest_on_any_curve_that_the_chip_has(UNUSED void **state)
{
    static const char *const hashes[] = {"SHA1", "SHA224", "SHA256", "SHA384", "SHA512"};
    for (enum curve curve = CURVE_P256; curve <= CURVE_P521; curve++) {
        if (curve != CURVE_P256 && !tpm_chip_has_curve(&bench.chip, curve))
            continue;
        const struct tpm_blob blob = bench_ec_key(curve, NULL);
        assert_true(born_inside(&blob));
        for (size_t i = 0; i < LENGTH(hashes); i++)
            assert_ecdsa_with(&blob, hashes[i]);
    }
}

static void assert_rsa_inverts(const struct tpm_blob *blob)
{
    EVP_PKEY *judge = openssl_key_of(blob);
    struct chunk plain = pattern((size_t)EVP_PKEY_get_size(judge));
    plain.data[0] = plain.data[1] = 0;
    struct chunk cipher = {.size = sizeof cipher.data};
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(judge, NULL);
    assert_int_equal(EVP_PKEY_encrypt_init(context), 1);
    assert_int_equal(EVP_PKEY_CTX_set_rsa_padding(context, RSA_NO_PADDING), 1);
    assert_int_equal(EVP_PKEY_encrypt(context, cipher.data, &cipher.size, plain.data, plain.size),
                     1);
    EVP_PKEY_CTX_free(context);
    EVP_PKEY_free(judge);

    const struct tpm_key key = key_of(blob);
    AUTO(bytes) result = {0};
    tap_reset();
    assert_ok(tpm_rsa_or_scheme(bench.tpm, &key, VIEW(cipher), NULL, &(bool){0}, &result));
    assert_view_equal(VIEW(result), VIEW(plain));
    assert_false(tap_saw(view_after(VIEW(plain), 2)));
}

static void raw_rsa_undoes_what_openssl_did(UNUSED void **state)
{
    struct tpm_blob blob = {0};
    const struct tpm_recipe recipe = {TPM_TYPE_RSA, 2048, RSA_DEFAULT_EXPONENT, CURVE_NONE};
    assert_ok(tpm_generate(bench.tpm, &recipe, (struct tpm_protection){.auth = &key_auth}, &blob));
    assert_true(born_inside(&blob));
    assert_rsa_inverts(&blob);
}

static void imported_keys_are_the_keys_that_went_in(UNUSED void **state)
{
    EVP_PKEY *rsa = EVP_RSA_gen(2048);
    EVP_PKEY *ec = EVP_EC_gen("P-256");
    struct tpm_blob blob = import(rsa);
    assert_false(born_inside(&blob));
    assert_rsa_inverts(&blob);

    const struct tpm_key key = key_of(&blob);
    struct chunk digest = {0};
    AUTO(bytes) signature = {0};
    assert_true(EVP_Q_digest(NULL, "SHA256", NULL, "a", 1, digest.data, &digest.size));
    assert_ok(tpm_rsa_sign(bench.tpm, &key, false, HASH_SHA256, VIEW(digest), &signature));
    assert_true(openssl_verifies(rsa, "SHA256", view_of_string("a"), VIEW(signature)));

    blob = import(ec);
    assert_false(born_inside(&blob));
    assert_ecdsa_with(&blob, "SHA256");
    EVP_PKEY_free(rsa);
    EVP_PKEY_free(ec);
}

static void ecdh_agrees_with_openssl(UNUSED void **state)
{
    static const char *const names[] = {[CURVE_P256] = "P-256", "P-384", "P-521"};
    for (enum curve curve = CURVE_P256; curve <= CURVE_P521; curve++) {
        if (curve != CURVE_P256 && !tpm_chip_has_curve(&bench.chip, curve))
            continue;
        const struct tpm_blob blob = bench_ec_key(curve, NULL);
        EVP_PKEY *ours = openssl_key_of(&blob);
        EVP_PKEY *theirs = EVP_EC_gen(names[curve]);
        struct chunk expected = {.size = sizeof expected.data};
        struct chunk info = {0};
        EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(theirs, NULL);
        assert_int_equal(EVP_PKEY_derive_init(context), 1);
        assert_int_equal(EVP_PKEY_derive_set_peer(context, ours), 1);
        assert_int_equal(EVP_PKEY_derive(context, expected.data, &expected.size), 1);
        info.size = (size_t)i2d_PUBKEY(theirs, &(uint8_t *){info.data});
        EVP_PKEY_CTX_free(context);
        EVP_PKEY_free(ours);
        EVP_PKEY_free(theirs);

        struct public_key peer = {0};
        const struct tpm_key key = key_of(&blob);
        AUTO(bytes) shared = {0};
        assert_ok(public_key_from_info(VIEW(info), &peer));
        assert_ok(tpm_ecdh(bench.tpm, &key, &peer, &shared));
        assert_view_equal(VIEW(shared), VIEW(expected));
        assert_false(tap_saw(VIEW(expected)));
    }
}

static void sealed_data_comes_back_only_with_its_auth_value(UNUSED void **state)
{
    const struct chunk secret = pattern(TPM_MAX_SEALED_SIZE);
    const struct tpm_blob blob = import_secret(TPM_TYPE_SEALED, VIEW(secret));
    struct tpm_key key = key_of(&blob);
    AUTO(bytes) opened = {0};
    assert_ok(tpm_unseal(bench.tpm, &key, &opened));
    assert_view_equal(VIEW(opened), VIEW(secret));
    assert_false(tap_saw(VIEW(secret)));

    key.auth.data[0] ^= 1;
    assert_int_not_equal(tpm_unseal(bench.tpm, &key, &opened), CKR_OK);
    struct tpm_lockout lockout = {0};
    assert_ok(tpm_read_lockout(bench.tpm, &lockout));
    assert_int_equal(lockout.failures, 0);
}

/* The TPM drops an auth value's trailing zeros, which one random value in 256 has. */
static void an_auth_value_may_end_in_zeros(UNUSED void **state)
{
    struct tpm_blob blob = {0};
    const struct tpm_key key = {.blob = &blob, .auth = {32, "short"}};
    AUTO(bytes) opened = {0};
    assert_ok(tpm_import_secret(bench.tpm, TPM_TYPE_SEALED, VIEW(key_auth), &key.auth, &blob));
    assert_ok(tpm_unseal(bench.tpm, &key, &opened));
    assert_view_equal(VIEW(opened), VIEW(key_auth));
}

static void assert_aes(const char *name, size_t key_size, bool chained)
{
    const struct chunk secret = pattern(key_size);
    const struct chunk plain = pattern(2512);
    const uint8_t first_iv[AES_BLOCK] = "initial vector.";
    struct chunk expected = {.size = plain.size};
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    assert_true(EVP_EncryptInit(context, EVP_get_cipherbyname(name), secret.data, first_iv));
    assert_true(EVP_EncryptUpdate(context, expected.data, &(int){0}, plain.data, (int)plain.size));
    EVP_CIPHER_CTX_free(context);

    const struct tpm_blob blob = import_secret(TPM_TYPE_AES, VIEW(secret));
    const struct tpm_key key = key_of(&blob);
    struct chunk text = plain;
    for (enum direction direction = ENCRYPT; direction <= DECRYPT; direction++) {
        uint8_t iv[AES_BLOCK];
        memcpy(iv, first_iv, sizeof iv);
        assert_ok(tpm_aes(bench.tpm, &key, direction, chained ? iv : NULL, VIEW(text), text.data));
        assert_memory_equal(text.data, (direction == ENCRYPT ? &expected : &plain)->data,
                            text.size);
        if (chained)
            assert_memory_equal(iv, expected.data + expected.size - AES_BLOCK, AES_BLOCK);
    }
    assert_false(tap_saw(view_of(plain.data + 64, AES_BLOCK)));
}

static void aes_agrees_with_openssl_past_the_tpms_buffer(UNUSED void **state)
{
    assert_aes("AES-128-ECB", 16, false);
    assert_aes("AES-256-CBC", 32, true);
}

static void assert_hmac(const struct tpm_key *key, struct view secret, enum hash hash,
                        const char *name, size_t first, size_t last)
{
    const struct chunk data = pattern(2 * first + last);
    struct chunk expected = {0};
    assert_non_null(EVP_Q_mac(NULL, "HMAC", NULL, name, NULL, secret.data, secret.size, data.data,
                              data.size, expected.data, sizeof expected.data, &expected.size));
    AUTO(bytes) progress = {0};
    struct digest mac = {0};
    for (size_t i = 0; first > 0 && i < 2; i++)
        assert_ok(tpm_hmac_update(bench.tpm, key, hash, &progress,
                                  view_of(data.data + i * first, first)));
    assert_ok(tpm_hmac_finish(bench.tpm, key, hash, VIEW(progress),
                              view_after(VIEW(data), 2 * first), &mac));
    assert_view_equal(VIEW(mac), VIEW(expected));
    assert_false(tap_saw(VIEW(expected)));
}

static void hmac_agrees_with_openssl_however_the_data_is_cut(UNUSED void **state)
{
    static const size_t cuts[][2] = {{0, 0}, {0, 1024}, {0, 1025}, {1, 0}, {2500, 3000}};
    const struct chunk secret = pattern(TPM_MAX_HMAC_KEY_SIZE);
    const struct tpm_blob blob = import_secret(TPM_TYPE_HMAC, VIEW(secret));
    const struct tpm_key key = key_of(&blob);
    for (size_t i = 0; i < LENGTH(cuts); i++) {
        assert_hmac(&key, VIEW(secret), HASH_SHA1, "SHA1", cuts[i][0], cuts[i][1]);
        assert_hmac(&key, VIEW(secret), HASH_SHA512, "SHA512", cuts[i][0], cuts[i][1]);
    }
}

static void an_hmac_in_progress_outlives_a_suspend_but_not_a_reset(UNUSED void **state)
{
    const struct chunk secret = pattern(SECRET_SIZE);
    const struct tpm_blob blob = import_secret(TPM_TYPE_HMAC, VIEW(secret));
    const struct tpm_key key = key_of(&blob);
    AUTO(bytes) progress = {0};
    struct digest mac = {0};
    assert_ok(tpm_hmac_update(bench.tpm, &key, HASH_SHA256, &progress, VIEW(secret)));
    simulator_suspend();
    assert_ok(tpm_hmac_update(bench.tpm, &key, HASH_SHA256, &progress, VIEW(secret)));
    simulator_reset();
    assert_rv(tpm_hmac_finish(bench.tpm, &key, HASH_SHA256, VIEW(progress), NO_BYTES, &mac),
              CKR_DEVICE_ERROR);
    assert_hmac(&key, VIEW(secret), HASH_SHA256, "SHA256", 1, 1);
}

static void an_hmac_of_the_wrong_size_is_not_passed_on(UNUSED void **state)
{
    const struct chunk secret = pattern(SECRET_SIZE);
    const struct tpm_blob blob = import_secret(TPM_TYPE_HMAC, VIEW(secret));
    const struct tpm_key key = key_of(&blob);
    AUTO(bytes) progress = {0};
    struct digest mac = {0};
    assert_ok(tpm_hmac_update(bench.tpm, &key, HASH_SHA1, &progress, VIEW(secret)));
    assert_rv(tpm_hmac_finish(bench.tpm, &key, HASH_SHA256, VIEW(progress), NO_BYTES, &mac),
              CKR_DEVICE_ERROR);
}

static void a_size_that_the_chip_lacks_is_refused(UNUSED void **state)
{
    const struct tpm_recipe recipes[] = {
        {.type = TPM_TYPE_RSA, .bits = 3072, .exponent = RSA_DEFAULT_EXPONENT},
        {.type = TPM_TYPE_EC, .curve = CURVE_P384},
    };
    const struct tpm_protection protection = {.auth = &key_auth};
    struct tpm_blob blob = {0};
    for (size_t i = 0; i < LENGTH(recipes); i++)
        assert_rv(tpm_generate(bench.tpm, &recipes[i], protection, &blob), CKR_KEY_SIZE_RANGE);
}

static void a_damaged_blob_is_blamed_on_the_store(UNUSED void **state)
{
    const struct tpm_blob sound = bench_ec_key(CURVE_P256, NULL);
    struct tpm_blob blob = sound;
    const struct tpm_key key = key_of(&blob);
    assert_ok(bench_sign(&key));
    bench_reopen();
    blob.private_area.data[blob.private_area.size - 1] ^= 1;
    assert_rv(bench_sign(&key), CKR_STORE_DAMAGED);
    blob.private_area.size /= 2;
    assert_rv(bench_sign(&key), CKR_STORE_DAMAGED);
    blob = sound;
    assert_ok(bench_sign(&key));
}

#define ON_EVERY_CHIP(test)                                                     \
    BENCH_TEST(test), CHIP_TEST(test, "minimal"), CHIP_TEST(test, "busy,slow"), \
        CHIP_TEST(test, OWNED_CHIP)

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_EVERY_CHIP(ecdsa_takes_any_digest_on_any_curve_that_the_chip_has),
        CHIP_TEST(ecdsa_takes_any_digest_on_any_curve_that_the_chip_has, "sha256-only"),
        ON_EVERY_CHIP(raw_rsa_undoes_what_openssl_did),
        ON_EVERY_CHIP(imported_keys_are_the_keys_that_went_in),
        ON_EVERY_CHIP(ecdh_agrees_with_openssl),
        ON_EVERY_CHIP(sealed_data_comes_back_only_with_its_auth_value),
        BENCH_TEST(an_auth_value_may_end_in_zeros),
        BENCH_TEST(aes_agrees_with_openssl_past_the_tpms_buffer),
        BENCH_TEST(hmac_agrees_with_openssl_however_the_data_is_cut),
        CHIP_TEST(hmac_agrees_with_openssl_however_the_data_is_cut, "small-gap"),
        BENCH_TEST(an_hmac_in_progress_outlives_a_suspend_but_not_a_reset),
        BENCH_TEST(an_hmac_of_the_wrong_size_is_not_passed_on),
        CHIP_TEST(a_size_that_the_chip_lacks_is_refused, "minimal"),
        BENCH_TEST(a_damaged_blob_is_blamed_on_the_store),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
