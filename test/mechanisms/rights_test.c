/* What a key's attributes allow a mechanism to do with it. */
#include <openssl/rsa.h>

#include "mechanisms/calls.h"

static struct twin rsa;
static CK_OBJECT_HANDLE wrapper;
static struct chunk out;

static CK_OBJECT_HANDLE new_aes(const CK_ATTRIBUTE *extra, CK_ULONG length)
{
    return new_secret_key(fixture.session, CKK_AES, sample(1, 16), extra, length);
}

static int setup_keys(void **state)
{
    setup_logged_in(state);
    rsa = new_twin(EVP_RSA_gen(2048), TEMPLATE(YES(CKA_TOKEN), YES(CKA_EXTRACTABLE)));
    wrapper = new_aes(TEMPLATE(YES(CKA_WRAP), YES(CKA_UNWRAP)));
    return 0;
}

static int teardown_keys(void **state)
{
    twin_clear(&rsa);
    return teardown_module(state);
}

/* Uses one half of the RSA key in the way that `flag` governs. */
static CK_RV use(CK_ATTRIBUTE_TYPE flag, CK_OBJECT_HANDLE key)
{
    CK_MECHANISM *pkcs = MECHANISM(CKM_RSA_PKCS);
    const struct view plain = sample(2, 16);
    const struct chunk ciphertext = in_one_part(&encrypting, pkcs, rsa.public_key, plain);
    const struct chunk signature = in_one_part(&signing, pkcs, rsa.private_key, plain);
    switch (flag) {
    case CKA_SIGN:
        return try_whole(&signing, pkcs, key, plain, &out);
    case CKA_SIGN_RECOVER:
        return try_whole(&signing_to_recover, pkcs, key, plain, &out);
    case CKA_DECRYPT:
        return try_whole(&decrypting, pkcs, key, VIEW(ciphertext), &out);
    case CKA_UNWRAP:
        return try_unwrap(pkcs, key, VIEW(ciphertext), TEMPLATE(SECRET(CKK_AES)), NULL);
    case CKA_DECAPSULATE:
        return try_decapsulate(pkcs, key, VIEW(ciphertext), TEMPLATE(SECRET(CKK_AES)), NULL);
    case CKA_VERIFY:
        return try_verify(fixture.session, pkcs, key, plain, VIEW(signature));
    case CKA_VERIFY_RECOVER:
        return try_whole(&recovering, pkcs, key, VIEW(signature), &out);
    case CKA_ENCRYPT:
        return try_whole(&encrypting, pkcs, key, plain, &out);
    case CKA_WRAP:
        return try_wrap(pkcs, key, new_aes(TEMPLATE(READABLE)), &out);
    default:
        return try_encapsulate(pkcs, key, TEMPLATE(SECRET(CKK_AES)), &out, NULL);
    }
}

static void each_usage_flag_governs_its_own_use_alone(UNUSED void **state)
{
    const CK_OBJECT_HANDLE halves[] = {rsa.private_key, rsa.public_key};
    static const CK_ATTRIBUTE_TYPE flags[][5] = {
        {CKA_SIGN, CKA_SIGN_RECOVER, CKA_DECRYPT, CKA_UNWRAP, CKA_DECAPSULATE},
        {CKA_VERIFY, CKA_VERIFY_RECOVER, CKA_ENCRYPT, CKA_WRAP, CKA_ENCAPSULATE},
    };
    for (size_t half = 0; half < LENGTH(halves); half++)
        for (size_t off = 0; off < LENGTH(flags[half]); off++) {
            CK_OBJECT_HANDLE key = 0;
            assert_ok(C_CopyObject(fixture.session, halves[half],
                                   TEMPLATE(NO(CKA_TOKEN), NO(flags[half][off])), &key));
            for (size_t i = 0; i < LENGTH(flags[half]); i++)
                assert_rv(use(flags[half][i], key),
                          i == off ? CKR_KEY_FUNCTION_NOT_PERMITTED : CKR_OK);
            assert_rv(use(flags[half][off], halves[1 - half]), CKR_KEY_FUNCTION_NOT_PERMITTED);
        }
}

static void a_wrong_key_type_is_reported_before_a_missing_flag(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = new_aes(TEMPLATE(NO(CKA_SIGN)));
    assert_rv(use(CKA_SIGN, key), CKR_KEY_TYPE_INCONSISTENT);
    assert_rv(use(CKA_WRAP, key), CKR_WRAPPING_KEY_TYPE_INCONSISTENT);
    assert_rv(use(CKA_UNWRAP, key), CKR_UNWRAPPING_KEY_TYPE_INCONSISTENT);
    assert_rv(C_SignInit(fixture.session, MECHANISM(CKM_SHA256_HMAC), wrapper),
              CKR_KEY_TYPE_INCONSISTENT);
    assert_rv(
        C_SignInit(fixture.session, MECHANISM(CKM_SHA256_HMAC),
                   new_secret_key(fixture.session, CKK_SHA512_HMAC, sample(1, 64), NO_TEMPLATE)),
        CKR_KEY_TYPE_INCONSISTENT);
    assert_rv(C_SignInit(fixture.session, MECHANISM(CKM_AES_ECB), wrapper), CKR_MECHANISM_INVALID);

    const CK_OBJECT_HANDLE data =
        new_object(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA)));
    assert_rv(use(CKA_SIGN, data), CKR_KEY_HANDLE_INVALID);
    assert_rv(use(CKA_WRAP, data), CKR_WRAPPING_KEY_HANDLE_INVALID);
    assert_rv(use(CKA_UNWRAP, data), CKR_UNWRAPPING_KEY_HANDLE_INVALID);
}

static void a_public_key_does_not_derive_whatever_its_flag(UNUSED void **state)
{
    if (!is_advertised(CKM_ECDH1_DERIVE))
        skip_because("this chip has no ECDH");
    const struct pair pair = new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(NO(CKA_DERIVE)));
    assert_ok(C_SetAttributeValue(fixture.session, pair.public_key, TEMPLATE(YES(CKA_DERIVE))));
    struct chunk point = get_bytes(fixture.session, pair.public_key, CKA_EC_POINT);
    CK_ECDH1_DERIVE_PARAMS ecdh = {CKD_NULL, 0, NULL, point.size, point.data};
    CK_MECHANISM *mechanism = MECHANISM_WITH(CKM_ECDH1_DERIVE, ecdh);
    assert_rv(try_derive(mechanism, pair.public_key, TEMPLATE(SECRET(CKK_AES)), NULL),
              CKR_KEY_TYPE_INCONSISTENT);
    assert_rv(try_derive(mechanism, pair.private_key, TEMPLATE(SECRET(CKK_AES)), NULL),
              CKR_KEY_FUNCTION_NOT_PERMITTED);
}

static void allowed_mechanisms_bind(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = new_aes(TEMPLATE(
        YES(CKA_WRAP), MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_AES_CMAC, CKM_AES_KEY_WRAP)));
    const CK_OBJECT_HANDLE cargo = new_aes(TEMPLATE(READABLE));
    assert_ok(try_whole(&signing, MECHANISM(CKM_AES_CMAC), key, sample(1, 16), &out));
    assert_ok(try_wrap(MECHANISM(CKM_AES_KEY_WRAP), key, cargo, &out));
    assert_rv(C_EncryptInit(fixture.session, MECHANISM(CKM_AES_ECB), key), CKR_MECHANISM_INVALID);
    assert_rv(try_wrap(MECHANISM(CKM_AES_ECB), key, cargo, &out), CKR_MECHANISM_INVALID);
}

static void unset_allowed_mechanisms_read_as_those_for_the_key_type(UNUSED void **state)
{
    const CK_MECHANISM_TYPE expected[] = {CKM_SHA384_HMAC, CKM_SHA384_HMAC_GENERAL};
    const CK_OBJECT_HANDLE key =
        new_secret_key(fixture.session, CKK_SHA384_HMAC, sample(1, 48), NO_TEMPLATE);
    out = get_bytes(fixture.session, key, CKA_ALLOWED_MECHANISMS);
    assert_view_equal(VIEW(out), ARRAY_VIEW(expected));
}

static void only_an_extractable_key_of_a_fitting_kind_is_wrapped(UNUSED void **state)
{
    CK_MECHANISM *kw = MECHANISM(CKM_AES_KEY_WRAP);
    const CK_OBJECT_HANDLE key = new_aes(TEMPLATE(YES(CKA_EXTRACTABLE), YES(CKA_SENSITIVE)));
    assert_ok(try_wrap(kw, wrapper, key, &out));
    assert_ok(C_SetAttributeValue(fixture.session, key, TEMPLATE(NO(CKA_EXTRACTABLE))));
    assert_rv(try_wrap(kw, wrapper, key, &out), CKR_KEY_UNEXTRACTABLE);
    assert_rv(try_wrap(kw, wrapper, rsa.public_key, &out), CKR_KEY_NOT_WRAPPABLE);
    assert_rv(try_wrap(MECHANISM(CKM_AES_ECB), wrapper, rsa.private_key, &out),
              CKR_KEY_NOT_WRAPPABLE);
    assert_rv(try_wrap(MECHANISM(CKM_RSA_PKCS), rsa.public_key,
                       new_secret_key(fixture.session, CKK_GENERIC_SECRET, sample(1, 246),
                                      TEMPLATE(READABLE)),
                       &out),
              CKR_KEY_SIZE_RANGE);
}

static void a_wrap_template_picks_the_keys_that_may_be_wrapped(UNUSED void **state)
{
    CK_MECHANISM *kw = MECHANISM(CKM_AES_KEY_WRAP);
    const CK_OBJECT_HANDLE picky = new_aes(TEMPLATE(
        YES(CKA_WRAP), NESTED(CKA_WRAP_TEMPLATE, TEXT(CKA_LABEL, "cargo"), NO(CKA_DECRYPT))));
    const CK_OBJECT_HANDLE key = new_aes(TEMPLATE(READABLE, TEXT(CKA_LABEL, "cargo")));
    assert_rv(try_wrap(kw, picky, key, &out), CKR_KEY_HANDLE_INVALID);
    assert_ok(C_SetAttributeValue(fixture.session, key, TEMPLATE(NO(CKA_DECRYPT))));
    assert_ok(try_wrap(kw, picky, key, &out));
}

static void a_wrapped_key_of_another_length_than_the_template_is_refused(UNUSED void **state)
{
    CK_MECHANISM *mechanisms[] = {MECHANISM(CKM_AES_KEY_WRAP), MECHANISM(CKM_AES_KEY_WRAP_KWP)};
    const CK_ULONG wrong[][2] = {{24, 33}, {31, 33}};
    for (size_t i = 0; i < LENGTH(mechanisms); i++) {
        out = in_one_part(&encrypting, mechanisms[i], wrapper, sample(2, 32));
        for (size_t j = 0; j < LENGTH(wrong[i]); j++)
            assert_rv(
                try_unwrap(mechanisms[i], wrapper, VIEW(out),
                           TEMPLATE(SECRET(CKK_GENERIC_SECRET), NUMBER(CKA_VALUE_LEN, wrong[i][j])),
                           NULL),
                CKR_WRAPPED_KEY_LEN_RANGE);
        out.data[0] ^= 1;
        assert_rv(try_unwrap(mechanisms[i], wrapper, VIEW(out), TEMPLATE(SECRET(CKK_AES)), NULL),
                  CKR_WRAPPED_KEY_INVALID);
    }
    assert_rv(
        try_unwrap(MECHANISM(CKM_AES_ECB), wrapper, sample(2, 32), TEMPLATE(SECRET(CKK_AES)), NULL),
        CKR_TEMPLATE_INCOMPLETE);
    assert_ok(try_unwrap(MECHANISM(CKM_AES_ECB), wrapper, sample(2, 16), TEMPLATE(SECRET(CKK_AES)),
                         NULL));
}

static void a_sensitive_key_is_not_unwrapped_in_part(UNUSED void **state)
{
    CK_MECHANISM *mechanisms[] = {MECHANISM(CKM_AES_ECB), MECHANISM(CKM_RSA_X_509)};
    const struct pair keys[] = {{wrapper, wrapper}, {rsa.public_key, rsa.private_key}};
    for (size_t i = 0; i < LENGTH(keys); i++)
        for (CK_BBOOL sensitive = CK_FALSE; sensitive <= CK_TRUE; sensitive++) {
            out = in_one_part(&encrypting, mechanisms[i], keys[i].public_key, sample(2, 16));
            assert_rv(try_unwrap(mechanisms[i], keys[i].private_key, VIEW(out),
                                 TEMPLATE(SECRET(CKK_GENERIC_SECRET),
                                          FLAG(CKA_SENSITIVE, sensitive), NUMBER(CKA_VALUE_LEN, 1)),
                                 NULL),
                      sensitive ? CKR_WRAPPED_KEY_LEN_RANGE : CKR_OK);
        }
}

static CK_OBJECT_HANDLE new_base(const CK_ATTRIBUTE *extra, CK_ULONG length)
{
    return new_secret_key(fixture.session, CKK_GENERIC_SECRET, sample(3, 32), extra, length);
}

static void what_is_derived_from_a_sensitive_key_or_salt_is_guarded_like_it(UNUSED void **state)
{
    const CK_OBJECT_HANDLE closed = new_base(TEMPLATE(YES(CKA_DERIVE), YES(CKA_SENSITIVE)));
    const CK_OBJECT_HANDLE open = new_base(TEMPLATE(YES(CKA_DERIVE), READABLE));
    const CK_OBJECT_HANDLE keys[][2] = {{closed, open}, {open, closed}};
    for (size_t i = 0; i < LENGTH(keys); i++) {
        struct hkdf_parameters hkdf = {true, true, CKM_SHA256, CKF_HKDF_SALT_KEY,
                                       .hSaltKey = keys[i][1]};
        CK_MECHANISM *mechanism = MECHANISM_WITH(CKM_HKDF_DERIVE, hkdf);
        CK_ULONG size = 16;
        CK_ATTRIBUTE wanted[] = {
            SECRET(CKK_GENERIC_SECRET), {CKA_VALUE_LEN, &size, sizeof size}, READABLE};
        CK_OBJECT_HANDLE key = 0;
        assert_rv(try_derive(mechanism, keys[i][0], wanted, 5, NULL), CKR_TEMPLATE_INCONSISTENT);
        assert_ok(try_derive(mechanism, keys[i][0], wanted, 3, &key));
        assert_true(get_flag(fixture.session, key, CKA_SENSITIVE));
        assert_false(get_flag(fixture.session, key, CKA_EXTRACTABLE));
        size = 15;
        assert_rv(try_derive(mechanism, keys[i][0], wanted, 3, NULL), CKR_KEY_SIZE_RANGE);
    }
}

static void a_salt_key_must_allow_deriving(UNUSED void **state)
{
    struct hkdf_parameters hkdf = {true, false, CKM_SHA256, CKF_HKDF_SALT_KEY,
                                   .hSaltKey = new_base(NO_TEMPLATE)};
    assert_rv(try_derive(MECHANISM_WITH(CKM_HKDF_DERIVE, hkdf), new_base(TEMPLATE(YES(CKA_DERIVE))),
                         TEMPLATE(SECRET(CKK_AES)), NULL),
              CKR_KEY_FUNCTION_NOT_PERMITTED);
}

static void only_a_key_that_can_be_read_is_digested(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = new_aes(TEMPLATE(READABLE));
    const struct view all = sample(1, 20);
    CK_BYTE expected[32];
    CK_BYTE digest[32];
    assert_true(EVP_Q_digest(NULL, "SHA256", NULL, all.data, all.size, expected, NULL));
    assert_ok(C_DigestInit(fixture.session, MECHANISM(CKM_SHA256)));
    assert_ok(C_DigestKey(fixture.session, key));
    assert_ok(C_DigestUpdate(fixture.session, INPUT(view_after(all, 16))));
    assert_ok(C_DigestFinal(fixture.session, digest, &(CK_ULONG){sizeof digest}));
    assert_view_equal(ARRAY_VIEW(digest), ARRAY_VIEW(expected));

    assert_ok(C_SetAttributeValue(fixture.session, key, TEMPLATE(YES(CKA_SENSITIVE))));
    const CK_OBJECT_HANDLE others[] = {key, wrapper, rsa.public_key, rsa.private_key};
    for (size_t i = 0; i < LENGTH(others); i++) {
        assert_ok(C_DigestInit(fixture.session, MECHANISM(CKM_SHA256)));
        assert_rv(C_DigestKey(fixture.session, others[i]), CKR_KEY_INDIGESTIBLE);
    }
}

/* Last, because logging out ends the private session keys that the others share. */
static void wrap_with_trusted_takes_a_key_that_the_so_trusts(UNUSED void **state)
{
    CK_MECHANISM *pkcs = MECHANISM(CKM_RSA_PKCS);
    CK_ATTRIBUTE cargo[] = {YES(CKA_EXTRACTABLE), YES(CKA_WRAP_WITH_TRUSTED)};
    assert_rv(try_wrap(pkcs, rsa.public_key, new_aes(cargo, LENGTH(cargo)), &out),
              CKR_KEY_NOT_WRAPPABLE);
    assert_ok(C_Logout(fixture.session));
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_ok(C_SetAttributeValue(fixture.session, rsa.public_key, TEMPLATE(YES(CKA_TRUSTED))));
    assert_ok(C_Logout(fixture.session));
    fixture_login();
    assert_ok(try_wrap(pkcs, rsa.public_key, new_aes(cargo, LENGTH(cargo)), &out));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_usage_flag_governs_its_own_use_alone),
        cmocka_unit_test(a_wrong_key_type_is_reported_before_a_missing_flag),
        cmocka_unit_test(a_public_key_does_not_derive_whatever_its_flag),
        cmocka_unit_test(allowed_mechanisms_bind),
        cmocka_unit_test(unset_allowed_mechanisms_read_as_those_for_the_key_type),
        cmocka_unit_test(only_an_extractable_key_of_a_fitting_kind_is_wrapped),
        cmocka_unit_test(a_wrap_template_picks_the_keys_that_may_be_wrapped),
        cmocka_unit_test(a_wrapped_key_of_another_length_than_the_template_is_refused),
        cmocka_unit_test(a_sensitive_key_is_not_unwrapped_in_part),
        cmocka_unit_test(what_is_derived_from_a_sensitive_key_or_salt_is_guarded_like_it),
        cmocka_unit_test(a_salt_key_must_allow_deriving),
        cmocka_unit_test(only_a_key_that_can_be_read_is_digested),
        cmocka_unit_test(wrap_with_trusted_takes_a_key_that_the_so_trusts),
    };
    return cmocka_run_group_tests(tests, setup_keys, teardown_keys);
}
