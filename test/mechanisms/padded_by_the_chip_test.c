/* RSA on chips that have no raw RSA, held against OpenSSL. */
#include <openssl/rsa.h>

#include "mechanisms/calls.h"
#include "tcti/tap.h"

#define TEXT_TO_SIGN sample(1, 100)

static struct twin twin;

static int setup_chip(void **state)
{
    static EVP_PKEY *reference;
    if (!reference)
        reference = EVP_RSA_gen(2048);
    tap_play(*state);
    setup_logged_in(state);
    twin = new_twin(EVP_PKEY_dup(reference), TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "rsa")));
    return 0;
}

static int teardown_chip(void **state)
{
    twin_clear(&twin);
    return teardown_module(state);
}

static CK_FLAGS uses_of(CK_MECHANISM_TYPE type)
{
    CK_MECHANISM_INFO info = {0};
    if (is_advertised(type))
        assert_ok(C_GetMechanismInfo(fixture.slot, type, &info));
    return info.flags;
}

static const struct {
    const char *name;
    CK_MECHANISM_TYPE pkcs;
    CK_MECHANISM_TYPE pss;
    CK_RSA_PKCS_PSS_PARAMS usual;
} signatures[] = {
    {"SHA1", CKM_SHA1_RSA_PKCS, CKM_SHA1_RSA_PKCS_PSS, {CKM_SHA_1, CKG_MGF1_SHA1, 20}},
    {"SHA224", CKM_SHA224_RSA_PKCS, CKM_SHA224_RSA_PKCS_PSS, {CKM_SHA224, CKG_MGF1_SHA224, 28}},
    {"SHA256", CKM_SHA256_RSA_PKCS, CKM_SHA256_RSA_PKCS_PSS, {CKM_SHA256, CKG_MGF1_SHA256, 32}},
    {"SHA384", CKM_SHA384_RSA_PKCS, CKM_SHA384_RSA_PKCS_PSS, {CKM_SHA384, CKG_MGF1_SHA384, 48}},
    {"SHA512", CKM_SHA512_RSA_PKCS, CKM_SHA512_RSA_PKCS_PSS, {CKM_SHA512, CKG_MGF1_SHA512, 64}},
};

/* Gives the number of them. */
static size_t check_listed_signatures(void)
{
    size_t listed = 0;
    for (size_t i = 0; i < LENGTH(signatures); i++) {
        if (is_advertised(signatures[i].pkcs)) {
            const struct chunk theirs =
                openssl_sign(twin.reference, signatures[i].name, TEXT_TO_SIGN);
            assert_gives(&signing, MECHANISM(signatures[i].pkcs), twin.private_key, TEXT_TO_SIGN,
                         VIEW(theirs));
            listed++;
        }
        if (is_advertised(signatures[i].pss)) {
            CK_RSA_PKCS_PSS_PARAMS usual = signatures[i].usual;
            CK_MECHANISM *pss = MECHANISM_WITH(signatures[i].pss, usual);
            const struct chunk ours = in_one_part(&signing, pss, twin.private_key, TEXT_TO_SIGN);
            assert_verifies(pss, twin.public_key, TEXT_TO_SIGN, VIEW(ours));
            listed++;
        }
    }
    return listed;
}

/* With OAEP, OpenSSL uses SHA-1 and no label. */
static struct chunk openssl_encrypt(int padding, struct view message)
{
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(twin.reference, NULL);
    struct chunk out = {.size = sizeof out.data};
    assert_int_equal(EVP_PKEY_encrypt_init(context), 1);
    assert_int_equal(EVP_PKEY_CTX_set_rsa_padding(context, padding), 1);
    assert_int_equal(EVP_PKEY_encrypt(context, out.data, &out.size, message.data, message.size), 1);
    EVP_PKEY_CTX_free(context);
    return out;
}

static void check_decryption(void)
{
    CK_RSA_PKCS_OAEP_PARAMS plain = {CKM_SHA_1, CKG_MGF1_SHA1, CKZ_DATA_SPECIFIED, NULL, 0};
    const struct view message = sample(2, 32);
    struct chunk sent = openssl_encrypt(RSA_PKCS1_PADDING, message);
    assert_gives(&decrypting, MECHANISM(CKM_RSA_PKCS), twin.private_key, VIEW(sent), message);
    assert_rv(try_whole(&decrypting, MECHANISM_WITH(CKM_RSA_PKCS_OAEP, plain), twin.private_key,
                        VIEW(sent), &(struct chunk){0}),
              CKR_ENCRYPTED_DATA_INVALID);
    sent = openssl_encrypt(RSA_PKCS1_OAEP_PADDING, message);
    assert_gives(&decrypting, MECHANISM_WITH(CKM_RSA_PKCS_OAEP, plain), twin.private_key,
                 VIEW(sent), message);
}

static void what_is_listed_works_and_the_rest_is_not_listed(UNUSED void **state)
{
    assert_int_equal(check_listed_signatures(), 6);
    check_decryption();
    assert_false(is_advertised(CKM_RSA_X_509) || is_advertised(CKM_SHA1_RSA_PKCS));
    assert_int_equal(uses_of(CKM_RSA_PKCS) & (CKF_SIGN | CKF_SIGN_RECOVER), CKF_SIGN);
    assert_key_signs(fixture.session, new_rsa_pair(fixture.session, 2048, NO_TEMPLATE).private_key);
}

static void a_chip_with_fewer_schemes_lists_fewer(UNUSED void **state)
{
    assert_int_equal(check_listed_signatures(), 1);
    assert_false(is_advertised(CKM_RSA_PKCS_PSS));
    assert_int_equal(uses_of(CKM_RSA_PKCS) & (CKF_SIGN | CKF_DECRYPT | CKF_UNWRAP), CKF_SIGN);
    assert_true(uses_of(CKM_RSA_PKCS_OAEP) & CKF_DECRYPT);
}

static CK_RV try_oaep(CK_RSA_PKCS_MGF_TYPE mask, struct view label)
{
    CK_RSA_PKCS_OAEP_PARAMS oaep = {CKM_SHA256, mask, CKZ_DATA_SPECIFIED, INPUT(label)};
    CK_MECHANISM *mechanism = MECHANISM_WITH(CKM_RSA_PKCS_OAEP, oaep);
    const struct chunk sent = in_one_part(&encrypting, mechanism, twin.public_key, sample(3, 16));
    struct chunk received = {0};
    TRY(try_whole(&decrypting, mechanism, twin.private_key, VIEW(sent), &received));
    assert_view_equal(VIEW(received), sample(3, 16));
    return CKR_OK;
}

static void a_parameter_that_the_chip_cannot_follow_is_refused(UNUSED void **state)
{
    CK_RSA_PKCS_PSS_PARAMS unsalted = {CKM_SHA256, CKG_MGF1_SHA256, 0};
    struct chunk out = {0};
    assert_ok(try_oaep(CKG_MGF1_SHA256, view_of("label", sizeof "label")));
    assert_rv(try_oaep(CKG_MGF1_SHA256, view_of_string("label")), CKR_MECHANISM_PARAM_INVALID);
    assert_rv(try_oaep(CKG_MGF1_SHA1, NO_BYTES), CKR_MECHANISM_PARAM_INVALID);
    assert_rv(try_whole(&signing, MECHANISM_WITH(CKM_SHA256_RSA_PKCS_PSS, unsalted),
                        twin.private_key, TEXT_TO_SIGN, &out),
              CKR_MECHANISM_PARAM_INVALID);
    assert_rv(try_whole(&signing, MECHANISM(CKM_RSA_PKCS), twin.private_key, sample(1, 36), &out),
              CKR_DATA_INVALID);
}

/* Its record says nothing of the lack, as with a token from before the lack was looked for. */
static void a_token_that_was_made_with_raw_rsa_works_without(UNUSED void **state)
{
    const struct twin asking =
        new_twin(EVP_PKEY_dup(twin.reference),
                 TEMPLATE(YES(CKA_TOKEN), YES(CKA_ALWAYS_AUTHENTICATE), TEXT(CKA_LABEL, "asks")));
    EVP_PKEY_free(asking.reference);
    tap_play("no-raw-rsa");
    assert_int_equal(setenv("HOLDFAST_TCTI", simulator_tcti(), 1), 0);
    fixture_reload();
    fixture_login();
    twin.private_key = only_match(
        fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY), TEXT(CKA_LABEL, "rsa")));
    assert_key_signs(fixture.session, twin.private_key);
    check_decryption();
    struct chunk out = {0};
    assert_rv(try_whole(&signing, MECHANISM(CKM_RSA_X_509), twin.private_key, TEXT_TO_SIGN, &out),
              CKR_MECHANISM_INVALID);

    /* One PIN serves both the refused command and the one that follows. */
    const CK_OBJECT_HANDLE key = only_match(
        fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY), TEXT(CKA_LABEL, "asks")));
    CK_ULONG size = sizeof out.data;
    assert_ok(C_SignInit(fixture.session, MECHANISM(CKM_SHA256_RSA_PKCS), key));
    assert_ok(C_Login(fixture.session, CKU_CONTEXT_SPECIFIC, PIN(USER_PIN)));
    assert_ok(C_Sign(fixture.session, INPUT(TEXT_TO_SIGN), out.data, &size));
    assert_true(openssl_verifies(twin.reference, "SHA256", TEXT_TO_SIGN, view_of(out.data, size)));
}

static void assert_blames_sha512(CK_RV rv)
{
    assert_int_not_equal(rv, CKR_OK);
    assert_non_null(strstr(failure_cause(rv), "no SHA-512"));
}

/* The token is made on the chip of the case, which may have had raw RSA. */
static void a_signature_with_a_hash_that_the_chip_lacks_names_it(UNUSED void **state)
{
    tap_play("pluton");
    assert_int_equal(setenv("HOLDFAST_TCTI", simulator_tcti(), 1), 0);
    fixture_reload();
    fixture_login();
    const CK_OBJECT_HANDLE key =
        only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY)));
    struct chunk info = chunk_from_hex("3051300d060960864801650304020305000440");
    struct chunk out;
    info.size += 64;
    assert_blames_sha512(try_sign(fixture.session, MECHANISM(CKM_RSA_PKCS), key, VIEW(info), &out));
    assert_blames_sha512(
        try_sign(fixture.session, MECHANISM(CKM_SHA512_RSA_PKCS), key, TEXT_TO_SIGN, &out));
}

/* clang-format off */
#define ON_CHIP(test, chip) {#test, test, setup_chip, teardown_chip, (void *)(chip)}
/* clang-format on */

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_CHIP(what_is_listed_works_and_the_rest_is_not_listed, "fips-host"),
        ON_CHIP(a_chip_with_fewer_schemes_lists_fewer, "minimal,no-raw-rsa,no-rsaes"),
        ON_CHIP(a_parameter_that_the_chip_cannot_follow_is_refused, "fips-host"),
        ON_CHIP(a_signature_with_a_hash_that_the_chip_lacks_names_it, "pluton"),
        ON_CHIP(a_signature_with_a_hash_that_the_chip_lacks_names_it, "intel-ptt-600"),
        ON_CHIP(a_token_that_was_made_with_raw_rsa_works_without, ""),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
