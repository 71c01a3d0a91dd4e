/* Ways around a key's restrictions that take more than one call. */
#include "mechanisms/calls.h"

#define HKDF(extracts, expands, ...)                                                            \
    (&(CK_MECHANISM){CKM_HKDF_DERIVE,                                                           \
                     &(struct hkdf_parameters){(extracts), (expands), CKM_SHA256, __VA_ARGS__}, \
                     sizeof(struct hkdf_parameters)})
#define GENERIC(size) SECRET(CKK_GENERIC_SECRET), NUMBER(CKA_VALUE_LEN, size)

static struct chunk out;

static CK_OBJECT_HANDLE new_generic(const CK_ATTRIBUTE *extra, CK_ULONG length)
{
    return new_secret_key(fixture.session, CKK_GENERIC_SECRET, sample(1, 32), extra, length);
}

static CK_OBJECT_HANDLE new_aes(const CK_ATTRIBUTE *extra, CK_ULONG length)
{
    return new_secret_key(fixture.session, CKK_AES, sample(2, 16), extra, length);
}

/* The check value of a key of one byte gives that byte away, and then that of the next longer. */
static void a_key_that_cannot_be_read_is_not_derived_in_short_pieces(UNUSED void **state)
{
    const CK_ATTRIBUTE guards[] = {YES(CKA_SENSITIVE), NO(CKA_EXTRACTABLE)};
    for (size_t i = 0; i < LENGTH(guards); i++) {
        const struct pair pair = new_ec_pair(fixture.session, P256_PARAMS,
                                             TEMPLATE(YES(CKA_DERIVE), YES(CKA_DECAPSULATE),
                                                      NESTED(CKA_DERIVE_TEMPLATE, guards[i]),
                                                      NESTED(CKA_DECAPSULATE_TEMPLATE, guards[i])));
        struct chunk point = get_bytes(fixture.session, pair.public_key, CKA_EC_POINT);
        CK_ECDH1_DERIVE_PARAMS with_peer = {CKD_NULL, 0, NULL, point.size, point.data};
        CK_ECDH1_DERIVE_PARAMS bare = {.kdf = CKD_NULL};
        for (CK_ULONG size = 15; size <= 16; size++) {
            const CK_RV expected = size < 16 ? CKR_KEY_SIZE_RANGE : CKR_OK;
            assert_rv(try_derive(MECHANISM_WITH(CKM_ECDH1_DERIVE, with_peer), pair.private_key,
                                 TEMPLATE(GENERIC(size)), NULL),
                      expected);
            assert_rv(try_decapsulate(MECHANISM_WITH(CKM_ECDH1_DERIVE, bare), pair.private_key,
                                      VIEW(point), TEMPLATE(GENERIC(size)), NULL),
                      expected);
        }
    }
}

static void an_unextractable_key_is_not_unwrapped_in_part(UNUSED void **state)
{
    CK_MECHANISM *key_wrap = MECHANISM(CKM_AES_KEY_WRAP);
    const CK_OBJECT_HANDLE key =
        new_aes(TEMPLATE(YES(CKA_UNWRAP), NESTED(CKA_UNWRAP_TEMPLATE, NO(CKA_EXTRACTABLE))));
    out = in_one_part(&encrypting, MECHANISM(CKM_AES_ECB), key, sample(3, 16));
    assert_rv(try_unwrap(MECHANISM(CKM_AES_ECB), key, VIEW(out), TEMPLATE(GENERIC(1)), NULL),
              CKR_WRAPPED_KEY_LEN_RANGE);
    out = in_one_part(&encrypting, key_wrap, key, sample(3, 16));
    assert_rv(try_unwrap(key_wrap, key, VIEW(out), TEMPLATE(GENERIC(9)), NULL),
              CKR_WRAPPED_KEY_LEN_RANGE);
    assert_ok(try_unwrap(key_wrap, key, VIEW(out), TEMPLATE(GENERIC(16)), NULL));
}

/* By RFC 5869, extracting from the byte 1 with a key as the salt is expanding that key. */
static void a_derive_template_binds_a_key_that_is_used_as_the_salt(UNUSED void **state)
{
    const CK_OBJECT_HANDLE base = new_generic(
        TEMPLATE(YES(CKA_DERIVE), READABLE, NESTED(CKA_DERIVE_TEMPLATE, NO(CKA_DECRYPT))));
    const CK_OBJECT_HANDLE one = new_secret_key(
        fixture.session, CKK_GENERIC_SECRET, view_of("\1", 1), TEMPLATE(YES(CKA_DERIVE), READABLE));
    CK_MECHANISM *as_salt = HKDF(true, false, CKF_HKDF_SALT_KEY, .hSaltKey = base);
    CK_OBJECT_HANDLE expanded = 0;
    CK_OBJECT_HANDLE extracted = 0;
    assert_ok(try_derive(HKDF(false, true, .pInfo = NULL), base,
                         TEMPLATE(SECRET(CKK_AES), NUMBER(CKA_VALUE_LEN, 32), READABLE),
                         &expanded));
    assert_ok(try_derive(as_salt, one, TEMPLATE(SECRET(CKK_AES), READABLE), &extracted));
    out = get_bytes(fixture.session, expanded, CKA_VALUE);
    assert_value(extracted, VIEW(out));

    assert_false(get_flag(fixture.session, extracted, CKA_DECRYPT));
    assert_rv(try_derive(as_salt, one, TEMPLATE(SECRET(CKK_AES), YES(CKA_DECRYPT)), NULL),
              CKR_TEMPLATE_INCONSISTENT);
}

/* Each length is the start of the next, so 256 tries would give each byte of a forgery. */
static void a_key_that_only_verifies_takes_no_mac_short_enough_to_guess(UNUSED void **state)
{
    const CK_MECHANISM_TYPE types[] = {CKM_SHA256_HMAC_GENERAL, CKM_AES_CMAC_GENERAL};
    const CK_OBJECT_HANDLE signers[] = {new_generic(NO_TEMPLATE), new_aes(NO_TEMPLATE)};
    const CK_OBJECT_HANDLE verifiers[] = {new_generic(TEMPLATE(NO(CKA_SIGN))),
                                          new_aes(TEMPLATE(NO(CKA_SIGN)))};
    for (size_t i = 0; i < LENGTH(types); i++)
        for (CK_ULONG size = 7; size <= 8; size++) {
            CK_MECHANISM *mechanism = MECHANISM_WITH(types[i], size);
            out = in_one_part(&signing, mechanism, signers[i], sample(3, 9));
            assert_ok(try_verify(fixture.session, mechanism, signers[i], sample(3, 9), VIEW(out)));
            assert_rv(try_verify(fixture.session, mechanism, verifiers[i], sample(3, 9), VIEW(out)),
                      size < 8 ? CKR_MECHANISM_PARAM_INVALID : CKR_OK);
        }
}

/* As docs/reference/mechanisms.md has it. */
static void the_manuals_wrapping_key_does_not_give_up_what_it_wraps(UNUSED void **state)
{
    CK_MECHANISM *kwp = MECHANISM(CKM_AES_KEY_WRAP_KWP);
    const CK_OBJECT_HANDLE key = new_aes(TEMPLATE(
        YES(CKA_WRAP), YES(CKA_UNWRAP), NO(CKA_ENCRYPT), NO(CKA_DECRYPT), NO(CKA_MODIFIABLE),
        NO(CKA_COPYABLE), MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_AES_KEY_WRAP_KWP),
        NESTED(CKA_UNWRAP_TEMPLATE, YES(CKA_SENSITIVE), YES(CKA_WRAP_WITH_TRUSTED))));
    struct chunk wrapped;
    assert_ok(try_wrap(kwp, key, new_generic(TEMPLATE(YES(CKA_EXTRACTABLE))), &wrapped));

    CK_OBJECT_HANDLE made = 0;
    CK_BYTE iv[16] = {0};
    assert_rv(try_whole(&decrypting, kwp, key, VIEW(wrapped), &out),
              CKR_KEY_FUNCTION_NOT_PERMITTED);
    assert_rv(C_SetAttributeValue(fixture.session, key, TEMPLATE(YES(CKA_DECRYPT))),
              CKR_ACTION_PROHIBITED);
    assert_rv(C_CopyObject(fixture.session, key, TEMPLATE(YES(CKA_DECRYPT)), &made),
              CKR_ACTION_PROHIBITED);
    assert_rv(try_unwrap(MECHANISM_WITH(CKM_AES_CBC_PAD, iv), key, view_of(wrapped.data, 16),
                         TEMPLATE(SECRET(CKK_GENERIC_SECRET)), NULL),
              CKR_MECHANISM_INVALID);
    assert_rv(try_unwrap(kwp, key, VIEW(wrapped), TEMPLATE(GENERIC(32), READABLE), NULL),
              CKR_TEMPLATE_INCONSISTENT);
    assert_ok(try_unwrap(kwp, key, VIEW(wrapped), TEMPLATE(GENERIC(32)), &made));
    assert_rv(try_wrap(kwp, new_aes(TEMPLATE(YES(CKA_WRAP))), made, &out), CKR_KEY_NOT_WRAPPABLE);
}

static void the_manuals_base_key_gives_no_hmac_that_is_a_derived_key(UNUSED void **state)
{
    CK_MECHANISM *hmac = MECHANISM(CKM_SHA256_HMAC);
    const CK_OBJECT_HANDLE base = new_generic(
        TEMPLATE(YES(CKA_DERIVE), MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_HKDF_DERIVE),
                 NESTED(CKA_DERIVE_TEMPLATE, MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_AES_GCM))));
    assert_rv(C_SignInit(fixture.session, hmac, base), CKR_MECHANISM_INVALID);
    CK_OBJECT_HANDLE extracted = 0;
    assert_ok(try_derive(HKDF(true, false, .ulSaltType = CKF_HKDF_SALT_NULL), base,
                         TEMPLATE(GENERIC(32)), &extracted));
    assert_rv(C_SignInit(fixture.session, hmac, extracted), CKR_MECHANISM_INVALID);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_that_cannot_be_read_is_not_derived_in_short_pieces),
        cmocka_unit_test(an_unextractable_key_is_not_unwrapped_in_part),
        cmocka_unit_test(a_derive_template_binds_a_key_that_is_used_as_the_salt),
        cmocka_unit_test(a_key_that_only_verifies_takes_no_mac_short_enough_to_guess),
        cmocka_unit_test(the_manuals_wrapping_key_does_not_give_up_what_it_wraps),
        cmocka_unit_test(the_manuals_base_key_gives_no_hmac_that_is_a_derived_key),
    };
    return cmocka_run_group_tests(tests, setup_logged_in, teardown_module);
}
