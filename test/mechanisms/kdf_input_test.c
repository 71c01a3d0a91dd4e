/*
 * HKDF as OpenSSL's provider uses it: from a secret that the caller gives, to data that it reads.
 */
#include "mechanisms/calls.h"

#define HKDF(type, ...)                                              \
    (&(CK_MECHANISM){(type), &(struct hkdf_parameters){__VA_ARGS__}, \
                     sizeof(struct hkdf_parameters)})
#define EXPAND(type) HKDF(type, .bExpand = true, .prfHashMechanism = CKM_SHA256)
#define SALTED_BY(key) \
    HKDF(CKM_HKDF_DATA, true, true, CKM_SHA256, CKF_HKDF_SALT_KEY, .hSaltKey = (key))
#define SIZE NUMBER(CKA_VALUE_LEN, 32)

static CK_OBJECT_HANDLE new_input(const CK_ATTRIBUTE *extra, CK_ULONG length)
{
    return new_secret_key(fixture.session, CKK_GENERIC_SECRET, sample(1, 32), extra, length);
}

static CK_OBJECT_HANDLE copy_with(CK_OBJECT_HANDLE key, CK_ATTRIBUTE *changes, CK_ULONG length)
{
    CK_OBJECT_HANDLE copy = CK_INVALID_HANDLE;
    assert_ok(C_CopyObject(fixture.session, key, changes, length, &copy));
    return copy;
}

static void assert_guarded(CK_OBJECT_HANDLE key)
{
    const CK_OBJECT_HANDLE plain = new_input(TEMPLATE(YES(CKA_DERIVE)));
    assert_rv(try_derive(EXPAND(CKM_HKDF_DATA), key, TEMPLATE(SIZE), NULL),
              CKR_KEY_FUNCTION_NOT_PERMITTED);
    assert_rv(try_derive(SALTED_BY(key), plain, TEMPLATE(SIZE), NULL),
              CKR_KEY_FUNCTION_NOT_PERMITTED);
    assert_rv(try_derive(EXPAND(CKM_HKDF_DERIVE), key, TEMPLATE(SIZE, READABLE), NULL),
              CKR_TEMPLATE_INCONSISTENT);
    assert_true(get_flag(fixture.session, key, CKA_PRIVATE));
}

static void assert_guarded_by_the_tpm(CK_OBJECT_HANDLE key)
{
    assert_guarded(key);
    assert_false(get_flag(fixture.session, key, CKA_EXTRACTABLE));
    assert_in_set(get_number(fixture.session, key, CKA_HOLDFAST_RESIDENCE),
                  ((const uintmax_t[]){RESIDENCE_TPM, RESIDENCE_SEALED}), 2);
}

/* RFC 5869, A.1 */
static void data_is_derived_on_the_host_with_no_login(UNUSED void **state)
{
    const struct chunk secret = chunk_from_hex("0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b");
    const struct chunk salt = chunk_from_hex("000102030405060708090a0b0c");
    const struct chunk info = chunk_from_hex("f0f1f2f3f4f5f6f7f8f9");
    const struct chunk expected = chunk_from_hex("3cb25f25faacd57a90434f64d0362f2a2d2d0a90cf1a5a4c"
                                                 "5db02d56ecc4c5bf34007208d5b887185865");
    assert_ok(C_Logout(fixture.session));
    const CK_OBJECT_HANDLE key = new_secret_key(fixture.session, CKK_GENERIC_SECRET, VIEW(secret),
                                                TEMPLATE(NO(CKA_TOKEN), YES(CKA_DERIVE)));
    assert_int_equal(get_number(fixture.session, key, CKA_HOLDFAST_RESIDENCE), RESIDENCE_HOST);

    CK_OBJECT_HANDLE data = CK_INVALID_HANDLE;
    assert_ok(try_derive(HKDF(CKM_HKDF_DATA, true, true, CKM_SHA256, CKF_HKDF_SALT_DATA,
                              INPUT(salt), 0, INPUT(info)),
                         key, TEMPLATE(NUMBER(CKA_VALUE_LEN, expected.size)), &data));
    assert_int_equal(get_number(fixture.session, data, CKA_CLASS), CKO_DATA);
    assert_value(data, VIEW(expected));
    assert_rv(try_get(fixture.session, data, CKA_VALUE_LEN, &(struct chunk){0}),
              CKR_ATTRIBUTE_TYPE_INVALID);
    fixture_login();
}

static void any_other_secret_still_needs_the_login(UNUSED void **state)
{
    const CK_ATTRIBUTE asked[] = {YES(CKA_TOKEN), YES(CKA_SENSITIVE), NO(CKA_EXTRACTABLE),
                                  YES(CKA_WRAP_WITH_TRUSTED), YES(CKA_PRIVATE)};
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    assert_ok(C_Logout(fixture.session));
    for (size_t i = 0; i < LENGTH(asked); i++)
        assert_rv(C_CreateObject(fixture.session,
                                 TEMPLATE(SECRET(CKK_GENERIC_SECRET), YES(CKA_DERIVE),
                                          BYTES(CKA_VALUE, sample(1, 32)), asked[i]),
                                 &key),
                  CKR_USER_NOT_LOGGED_IN);
    assert_rv(C_CreateObject(fixture.session,
                             TEMPLATE(SECRET(CKK_GENERIC_SECRET), BYTES(CKA_VALUE, sample(1, 32))),
                             &key),
              CKR_USER_NOT_LOGGED_IN);
    fixture_login();
}

static void the_secret_itself_is_neither_read_nor_wrapped(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = new_input(TEMPLATE(YES(CKA_DERIVE)));
    const CK_OBJECT_HANDLE wrapper = new_aes_key(fixture.session, 16, TEMPLATE(YES(CKA_WRAP)));
    struct chunk out;
    assert_rv(try_get(fixture.session, key, CKA_VALUE, &out), CKR_ATTRIBUTE_SENSITIVE);
    assert_rv(try_wrap(MECHANISM(CKM_AES_KEY_WRAP), wrapper, key, &out), CKR_KEY_UNEXTRACTABLE);
}

static void a_token_key_or_one_that_asked_for_a_guard_gives_nothing_to_read(UNUSED void **state)
{
    const CK_ATTRIBUTE asked[] = {YES(CKA_TOKEN), YES(CKA_SENSITIVE), NO(CKA_EXTRACTABLE),
                                  YES(CKA_WRAP_WITH_TRUSTED)};
    for (size_t i = 0; i < LENGTH(asked); i++) {
        const CK_OBJECT_HANDLE key = new_input(TEMPLATE(YES(CKA_DERIVE), asked[i]));
        assert_guarded_by_the_tpm(key);
        assert_guarded_by_the_tpm(copy_with(key, TEMPLATE(NO(CKA_TOKEN))));
    }
    assert_guarded(new_input(TEMPLATE(YES(CKA_DERIVE), YES(CKA_SENSITIVE), YES(CKA_EXTRACTABLE))));
}

static void nor_does_a_key_whose_value_the_caller_did_not_give(UNUSED void **state)
{
    CK_OBJECT_HANDLE generated = CK_INVALID_HANDLE;
    CK_OBJECT_HANDLE derived = CK_INVALID_HANDLE;
    assert_ok(C_GenerateKey(fixture.session, MECHANISM(CKM_GENERIC_SECRET_KEY_GEN),
                            TEMPLATE(SIZE, YES(CKA_DERIVE)), &generated));
    assert_ok(
        try_derive(EXPAND(CKM_HKDF_DERIVE), generated, TEMPLATE(SIZE, YES(CKA_DERIVE)), &derived));
    assert_guarded_by_the_tpm(generated);
    assert_guarded_by_the_tpm(derived);
}

static void storing_it_or_making_it_sensitive_puts_it_under_guard(UNUSED void **state)
{
    CK_MECHANISM *hmac = MECHANISM(CKM_SHA256_HMAC);
    const CK_OBJECT_HANDLE key = new_input(TEMPLATE(YES(CKA_DERIVE)));
    const struct chunk mac = sign_with(fixture.session, hmac, key, sample(2, 9));
    const CK_OBJECT_HANDLE stored = copy_with(key, TEMPLATE(YES(CKA_TOKEN)));
    assert_ok(C_SetAttributeValue(fixture.session, key, TEMPLATE(YES(CKA_SENSITIVE))));

    const CK_OBJECT_HANDLE guarded[] = {key, stored};
    for (size_t i = 0; i < LENGTH(guarded); i++) {
        assert_guarded_by_the_tpm(guarded[i]);
        assert_gives(&signing, hmac, guarded[i], sample(2, 9), VIEW(mac));
    }
}

static void data_from_a_private_key_is_private_and_can_be_stored(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = new_input(TEMPLATE(YES(CKA_DERIVE)));
    CK_OBJECT_HANDLE data = CK_INVALID_HANDLE;
    CK_OBJECT_HANDLE readable = CK_INVALID_HANDLE;
    assert_ok(try_derive(EXPAND(CKM_HKDF_DATA), key, TEMPLATE(SIZE, YES(CKA_TOKEN)), &data));
    assert_ok(try_derive(EXPAND(CKM_HKDF_DERIVE), new_input(TEMPLATE(YES(CKA_DERIVE), READABLE)),
                         TEMPLATE(SIZE, READABLE), &readable));
    const struct chunk expected = get_bytes(fixture.session, readable, CKA_VALUE);

    fixture_reload();
    assert_int_equal(count_matches(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA))), 0);
    fixture_login();
    assert_value(only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA))),
                 VIEW(expected));
}

static void the_template_and_the_base_keys_limits_bind(UNUSED void **state)
{
    CK_MECHANISM *expand = EXPAND(CKM_HKDF_DATA);
    const CK_OBJECT_HANDLE key = new_input(TEMPLATE(YES(CKA_DERIVE)));
    const CK_ATTRIBUTE wrong[] = {NUMBER(CKA_CLASS, CKO_SECRET_KEY), TEXT(CKA_VALUE, "mine"),
                                  YES(CKA_SENSITIVE)};
    for (size_t i = 0; i < LENGTH(wrong); i++)
        assert_rv(try_derive(expand, key, TEMPLATE(SIZE, wrong[i]), NULL),
                  CKR_TEMPLATE_INCONSISTENT);
    assert_rv(try_derive(expand, key, NO_TEMPLATE, NULL), CKR_TEMPLATE_INCOMPLETE);
    assert_rv(try_derive(expand, key, TEMPLATE(NUMBER(CKA_VALUE_LEN, 4097)), NULL),
              CKR_KEY_SIZE_RANGE);
    assert_rv(
        try_derive(EXPAND(CKM_HKDF_DERIVE), key, TEMPLATE(SIZE, NUMBER(CKA_CLASS, CKO_DATA)), NULL),
        CKR_TEMPLATE_INCONSISTENT);

    const CK_OBJECT_HANDLE for_guarded_keys =
        new_input(TEMPLATE(YES(CKA_DERIVE), NESTED(CKA_DERIVE_TEMPLATE, YES(CKA_SENSITIVE))));
    assert_rv(try_derive(expand, for_guarded_keys, TEMPLATE(SIZE), NULL),
              CKR_TEMPLATE_INCONSISTENT);
    const CK_OBJECT_HANDLE for_keys =
        new_input(TEMPLATE(YES(CKA_DERIVE), MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_HKDF_DERIVE)));
    assert_rv(try_derive(expand, for_keys, TEMPLATE(SIZE), NULL), CKR_MECHANISM_INVALID);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(data_is_derived_on_the_host_with_no_login),
        cmocka_unit_test(any_other_secret_still_needs_the_login),
        cmocka_unit_test(the_secret_itself_is_neither_read_nor_wrapped),
        cmocka_unit_test(a_token_key_or_one_that_asked_for_a_guard_gives_nothing_to_read),
        cmocka_unit_test(nor_does_a_key_whose_value_the_caller_did_not_give),
        cmocka_unit_test(storing_it_or_making_it_sensitive_puts_it_under_guard),
        cmocka_unit_test(data_from_a_private_key_is_private_and_can_be_stored),
        cmocka_unit_test(the_template_and_the_base_keys_limits_bind),
    };
    return cmocka_run_group_tests(tests, setup_logged_in, teardown_module);
}
