/* Keys that tpm2-tools made, with limits that Holdfast's own keys never have. */
#include <stdio.h>

#include "mechanisms/calls.h"
#include "object/make.h"
#include "object/persist.h"
#include "token/pins.h"

static const struct foreigner {
    const char *algorithm; /* also its label */
    CK_KEY_TYPE type;
    bool decrypts; /* and asks for the PIN each time, which only the module can enforce */
} foreigners[] = {
    {"rsa2048:null:null", CKK_RSA, false},
    {"rsa2048:rsassa-sha256:null", CKK_RSA, false},
    {"ecc256:ecdsa-sha256:null", CKK_EC, false},
    {"hmac:sha256", CKK_GENERIC_SECRET, false},
    {"rsa2048", CKK_RSA, true},
    {"rsa2048:oaep-sha256", CKK_RSA, true},
};

static size_t read_file(const char *name, uint8_t *out, size_t capacity)
{
    FILE *file = fopen(scratch_path(name), "rb");
    assert_non_null(file);
    const size_t size = fread(out, 1, capacity, file);
    fclose(file);
    return size;
}

static struct tpm_blob create_key(const struct foreigner *foreigner)
{
    const char *uses = foreigner->decrypts
                           ? "fixedtpm|fixedparent|sensitivedataorigin|userwithauth|decrypt"
                           : "fixedtpm|fixedparent|sensitivedataorigin|userwithauth|sign";
    assert_int_equal(child_run(COMMAND("tpm2_create", "-Q", "-T", simulator_bare_tcti(), "-C",
                                       "0x81000001", "-G", foreigner->algorithm, "-a", uses, "-u",
                                       scratch_path("key.pub"), "-r", scratch_path("key.priv"))),
                     0);
    struct tpm_blob blob = {0};
    blob.public_area.size =
        read_file("key.pub", blob.public_area.data, sizeof blob.public_area.data);
    blob.private_area.size =
        read_file("key.priv", blob.private_area.data, sizeof blob.private_area.data);
    return blob;
}

static void adopt(const struct token_access *access, const struct foreigner *foreigner,
                  const struct tpm_blob *blob)
{
    const bool secret = foreigner->type == CKK_GENERIC_SECRET;
    AUTO(attributes) wanted = {0};
    assert_ok(attributes_put_number(&wanted, CKA_CLASS, secret ? CKO_SECRET_KEY : CKO_PRIVATE_KEY));
    assert_ok(attributes_put_number(&wanted, CKA_KEY_TYPE, foreigner->type));
    assert_ok(attributes_put_flag(&wanted, CKA_TOKEN, true));
    assert_ok(attributes_put_flag(&wanted, CKA_DERIVE, true));
    assert_ok(attributes_put_bytes(&wanted, CKA_LABEL, view_of_string(foreigner->algorithm)));
    if (foreigner->decrypts)
        assert_ok(attributes_put_flag(&wanted, CKA_ALWAYS_AUTHENTICATE, true));
    if (secret)
        assert_ok(attributes_put_number(&wanted, CKA_VALUE_LEN, 32));
    OWNED(object) key = NULL;
    assert_ok(object_adopt(access, &wanted, &(struct tpm_key){.blob = blob}, &key));
    assert_ok(objects_insert(access, &key, 1));
}

static void adopt_all(void)
{
    struct tpm_blob blobs[LENGTH(foreigners)];
    for (size_t i = 0; i < LENGTH(foreigners); i++)
        blobs[i] = create_key(&foreigners[i]);
    OWNED(store) store = NULL;
    OWNED(token) token = NULL;
    assert_ok(store_open(getenv("HOLDFAST_STORE"), &store));
    assert_ok(token_open(store, (int64_t)fixture.slot, &token));
    assert_ok(token_login(token, CKU_USER, view_of_string(USER_PIN)));
    const struct token_access access = token_access(token);
    for (size_t i = 0; i < LENGTH(foreigners); i++)
        adopt(&access, &foreigners[i], &blobs[i]);
}

static int setup_keys(void **state)
{
    setup_token(state);
    fixture_reload();
    adopt_all();
    fixture_login();
    return 0;
}

static CK_OBJECT_HANDLE key_number(size_t index)
{
    return only_match(fixture.session, TEMPLATE(TEXT(CKA_LABEL, foreigners[index].algorithm)));
}

static void assert_can_do(CK_OBJECT_HANDLE key, CK_ATTRIBUTE expected)
{
    const struct chunk listed = get_bytes(fixture.session, key, expected.type);
    assert_view_equal(VIEW(listed), view_of(expected.pValue, expected.ulValueLen));
}

static void a_sign_only_rsa_key_signs_a_digest_info_and_nothing_else(UNUSED void **state)
{
    /* RFC 8017's prefix for SHA-256, and FIPS 180's digest of "abc". */
    const struct chunk info =
        chunk_from_hex("3031300d060960864801650304020105000420"
                       "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
    for (size_t i = 0; i < 2; i++) {
        const CK_OBJECT_HANDLE key = key_number(i);
        assert_key_signs(fixture.session, key);
        struct chunk out = in_one_part(&signing, MECHANISM(CKM_RSA_PKCS), key, VIEW(info));
        EVP_PKEY *reference = openssl_public_key(fixture.session, key);
        assert_true(openssl_verifies(reference, "SHA256", view_of_string("abc"), VIEW(out)));
        EVP_PKEY_free(reference);

        assert_rv(try_whole(&signing, MECHANISM(CKM_RSA_PKCS), key, sample(1, 51), &out),
                  CKR_DATA_INVALID);
        assert_rv(C_SignInit(fixture.session, MECHANISM(CKM_RSA_X_509), key),
                  CKR_KEY_FUNCTION_NOT_PERMITTED);
        assert_rv(C_DecryptInit(fixture.session, MECHANISM(CKM_RSA_PKCS), key),
                  CKR_KEY_FUNCTION_NOT_PERMITTED);
    }
}

/* Chips differ: the salt is as long as the digest, or as long as it can be. */
static void pss_by_the_chip_is_given_only_if_its_salt_is_as_asked(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = key_number(0);
    EVP_PKEY *reference = openssl_public_key(fixture.session, key);
    const CK_OBJECT_HANDLE public_key = new_public_key_from(reference);
    EVP_PKEY_free(reference);
    const CK_ULONG salts[] = {0, 32, 222};
    size_t given = 0;
    for (size_t i = 0; i < LENGTH(salts); i++) {
        CK_RSA_PKCS_PSS_PARAMS pss = {CKM_SHA256, CKG_MGF1_SHA256, salts[i]};
        CK_MECHANISM *mechanism = MECHANISM_WITH(CKM_SHA256_RSA_PKCS_PSS, pss);
        struct chunk out = {0};
        const CK_RV rv = try_whole(&signing, mechanism, key, sample(1, 9), &out);
        if (rv == CKR_MECHANISM_INVALID && getenv("HOLDFAST_TEST_TCTI_PREFIX"))
            skip_because("this chip does not sign with PSS");
        if (rv == CKR_MECHANISM_PARAM_INVALID)
            continue;
        assert_ok(rv);
        assert_verifies(mechanism, public_key, sample(1, 9), VIEW(out));
        given++;
    }
    assert_int_equal(given, 1);
}

static void a_key_that_is_tied_to_a_hash_offers_no_other(UNUSED void **state)
{
    assert_rv(C_SignInit(fixture.session, MECHANISM(CKM_SHA512_RSA_PKCS), key_number(1)),
              CKR_KEY_FUNCTION_NOT_PERMITTED);

    const CK_OBJECT_HANDLE key = key_number(3);
    assert_can_do(key, MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_SHA256_HMAC, CKM_SHA256_HMAC_GENERAL,
                                  CKM_HKDF_DERIVE));
    const struct chunk mac = in_one_part(&signing, MECHANISM(CKM_SHA256_HMAC), key, sample(1, 9));
    assert_verifies(MECHANISM(CKM_SHA256_HMAC), key, sample(1, 9), VIEW(mac));
    assert_rv(C_SignInit(fixture.session, MECHANISM(CKM_SHA512_HMAC), key),
              CKR_KEY_FUNCTION_NOT_PERMITTED);
}

static void a_sign_only_p256_key_signs_any_digest_but_does_not_derive(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = key_number(2);
    assert_can_do(key,
                  MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_ECDSA, CKM_ECDSA_SHA1, CKM_ECDSA_SHA224,
                             CKM_ECDSA_SHA256, CKM_ECDSA_SHA384, CKM_ECDSA_SHA512));
    EVP_PKEY *reference = openssl_public_key(fixture.session, key);
    struct chunk out = in_one_part(&signing, MECHANISM(CKM_ECDSA_SHA1), key, sample(1, 9));
    assert_true(openssl_verifies(reference, "SHA1", sample(1, 9), VIEW(out)));
    out = in_one_part(&signing, MECHANISM(CKM_ECDSA_SHA512), key, sample(1, 9));
    assert_true(openssl_verifies(reference, "SHA512", sample(1, 9), VIEW(out)));
    EVP_PKEY_free(reference);
}

/* A buffer that is too small keeps the operation going, and its result tells of the plaintext. */
static void one_login_decrypts_one_message_though_the_tpm_does_not_insist(UNUSED void **state)
{
    CK_MECHANISM *pkcs = MECHANISM(CKM_RSA_PKCS);
    EVP_PKEY *reference = openssl_public_key(fixture.session, key_number(4));
    const CK_OBJECT_HANDLE public_key = new_public_key_from(reference);
    EVP_PKEY_free(reference);
    const struct chunk first = in_one_part(&encrypting, pkcs, public_key, sample(1, 9));
    const struct chunk second = in_one_part(&encrypting, pkcs, public_key, sample(2, 9));
    CK_BYTE plain[256];
    assert_ok(C_DecryptInit(fixture.session, pkcs, key_number(4)));
    assert_ok(C_Login(fixture.session, CKU_CONTEXT_SPECIFIC, PIN(USER_PIN)));
    assert_rv(C_Decrypt(fixture.session, INPUT(VIEW(first)), plain, &(CK_ULONG){0}),
              CKR_BUFFER_TOO_SMALL);
    assert_rv(C_Decrypt(fixture.session, INPUT(VIEW(second)), plain, &(CK_ULONG){sizeof plain}),
              CKR_USER_NOT_LOGGED_IN);
}

static void a_key_that_is_tied_to_oaep_decrypts_with_that_alone(UNUSED void **state)
{
    CK_RSA_PKCS_OAEP_PARAMS tied = {CKM_SHA256, CKG_MGF1_SHA256, CKZ_DATA_SPECIFIED, NULL, 0};
    CK_MECHANISM *oaep = MECHANISM_WITH(CKM_RSA_PKCS_OAEP, tied);
    const CK_OBJECT_HANDLE key = key_number(5);
    assert_can_do(key, MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_RSA_PKCS_OAEP));
    EVP_PKEY *reference = openssl_public_key(fixture.session, key);
    const struct chunk sent =
        in_one_part(&encrypting, oaep, new_public_key_from(reference), sample(1, 9));
    EVP_PKEY_free(reference);
    CK_BYTE plain[256];
    CK_ULONG size = sizeof plain;
    assert_ok(C_DecryptInit(fixture.session, oaep, key));
    assert_ok(C_Login(fixture.session, CKU_CONTEXT_SPECIFIC, PIN(USER_PIN)));
    assert_ok(C_Decrypt(fixture.session, INPUT(VIEW(sent)), plain, &size));
    assert_view_equal(view_of(plain, size), sample(1, 9));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_sign_only_rsa_key_signs_a_digest_info_and_nothing_else),
        cmocka_unit_test(pss_by_the_chip_is_given_only_if_its_salt_is_as_asked),
        cmocka_unit_test(a_key_that_is_tied_to_a_hash_offers_no_other),
        cmocka_unit_test(a_sign_only_p256_key_signs_any_digest_but_does_not_derive),
        cmocka_unit_test(a_key_that_is_tied_to_oaep_decrypts_with_that_alone),
        cmocka_unit_test(one_login_decrypts_one_message_though_the_tpm_does_not_insist),
    };
    return cmocka_run_group_tests(tests, setup_keys, teardown_module);
}
