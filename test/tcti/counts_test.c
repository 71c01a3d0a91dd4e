/* On a real chip the number of commands is the speed. docs/reference/performance.md has them. */
#include "cryptoki/scenes.h"
#include "tcti/tap.h"

static const struct counts {
    const char *chip;
    size_t first_signature;
    size_t next_signature;
    size_t other_key;
    size_t reauthenticated;
} chips[] = {{"", 9, 1, 3, 4}, {"minimal", 11, 2, 4, 7}}, *expected;

static int setup_keys(void **state)
{
    tap_play(expected->chip);
    setup_logged_in(state);
    const CK_SESSION_HANDLE session = fixture.session;
    new_ec_pair(session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "ec")));
    new_rsa_pair(session, 2048, TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "rsa")));
    new_ec_pair(session, P256_PARAMS,
                TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "guarded"), YES(CKA_ALWAYS_AUTHENTICATE)));
    return 0;
}

static int reload(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    tap_reset();
    assert_ok(C_Initialize(NULL));
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    return 0;
}

static CK_OBJECT_HANDLE private_key(const char *label)
{
    return only_match(fixture.session,
                      TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY), TEXT(CKA_LABEL, label)));
}

static size_t commands_to_sign(const char *label)
{
    const size_t before = tap_count();
    assert_key_signs(fixture.session, private_key(label));
    return tap_count() - before;
}

static void listing_sends_no_command(UNUSED void **state)
{
    CK_TOKEN_INFO token;
    CK_SLOT_INFO slot;
    CK_ULONG mechanisms = 0;
    assert_ok(C_GetSlotInfo(fixture.slot, &slot));
    assert_ok(C_GetTokenInfo(fixture.slot, &token));
    assert_ok(C_GetMechanismList(fixture.slot, NULL, &mechanisms));
    const CK_OBJECT_HANDLE key = only_match(fixture.session, TEMPLATE(TEXT(CKA_LABEL, "rsa")));
    assert_int_equal(get_bytes(fixture.session, key, CKA_MODULUS).size, 256);
    assert_int_equal(count_matches(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY))),
                     3);
    assert_ok(C_Finalize(NULL));
    assert_int_equal(tap_count(), 0);
    assert_ok(C_Initialize(NULL));
}

static void reading_private_keys_sends_none_beyond_the_login(UNUSED void **state)
{
    fixture_login();
    tap_reset();
    assert_true(get_flag(fixture.session, private_key("guarded"), CKA_ALWAYS_AUTHENTICATE));
    EVP_PKEY_free(openssl_public_key(fixture.session, private_key("ec")));
    assert_int_equal(tap_count(), 0);
}

static void only_the_first_signature_pays_for_the_login_and_the_load(void **state)
{
    static const char *const labels[] = {"ec", "rsa"};
    for (size_t i = 0; i < LENGTH(labels); i++) {
        reload(state);
        fixture_login();
        commands_to_sign(labels[i]);
        assert_int_equal(tap_count(), expected->first_signature);
        assert_int_equal(commands_to_sign(labels[i]), expected->next_signature);
    }
}

static void turning_to_another_key_adds_a_flush_and_a_load(UNUSED void **state)
{
    fixture_login();
    commands_to_sign("ec");
    assert_int_equal(commands_to_sign("rsa"), expected->other_key);
    assert_int_equal(commands_to_sign("ec"), expected->other_key);
}

static size_t commands_to_reauthenticate(void)
{
    CK_BYTE digest[32] = {1};
    CK_BYTE signature[64];
    CK_ULONG size = sizeof signature;
    tap_reset();
    assert_ok(C_SignInit(fixture.session, MECHANISM(CKM_ECDSA), private_key("guarded")));
    assert_ok(C_Login(fixture.session, CKU_CONTEXT_SPECIFIC, PIN(USER_PIN)));
    assert_ok(C_Sign(fixture.session, digest, sizeof digest, signature, &size));
    return tap_count();
}

static void a_reauthenticated_signature_adds_only_the_proof(UNUSED void **state)
{
    fixture_login();
    commands_to_reauthenticate();
    assert_int_equal(commands_to_reauthenticate(), expected->reauthenticated);
}

static void a_length_query_a_verification_and_a_digest_send_none(UNUSED void **state)
{
    const struct view message = view_of_string("a message");
    CK_MECHANISM *mechanism = MECHANISM(CKM_ECDSA_SHA256);
    fixture_login();
    const struct chunk signature =
        sign_with(fixture.session, mechanism, private_key("ec"), message);
    const CK_OBJECT_HANDLE public_key = only_match(
        fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY), TEXT(CKA_LABEL, "ec")));
    tap_reset();
    CK_BYTE digest[32] = {0};
    CK_ULONG size = sizeof digest;
    assert_ok(try_verify(fixture.session, mechanism, public_key, message, VIEW(signature)));
    assert_ok(C_DigestInit(fixture.session, MECHANISM(CKM_SHA256)));
    assert_ok(C_Digest(fixture.session, digest, size, digest, &size));
    assert_ok(C_SignInit(fixture.session, mechanism, private_key("ec")));
    assert_ok(C_Sign(fixture.session, digest, size, NULL, &size));
    assert_int_equal(tap_count(), 0);
}

/* tpm/preparation_test.c counts what is then left for after the PIN. */
static void a_prompt_starts_the_sessions_and_a_cancelled_one_ends_them(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    simulator_start_resource_manager();
    assert_ok(C_Initialize(NULL));
    fixture.session = fixture_open_session(0);
    fixture_login();
    const struct pair pair =
        new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(NUMBER(CKA_HOLDFAST_PIN_WINDOW, 60)));
    use_askpass("exit 1");
    tap_reset();
    assert_ok(C_SignInit(fixture.session, ECDSA, pair.private_key));
    assert_rv(finish_signing(fixture.session, pair.public_key), CKR_FUNCTION_CANCELED);
    assert_int_equal(tap_count_of(TPM2_CC_StartAuthSession), 2);
    assert_int_equal(tap_count_of(TPM2_CC_FlushContext), 2);

    use_askpass("echo " USER_PIN);
    tap_reset();
    assert_key_signs(fixture.session, pair.private_key);
    assert_int_equal(tap_count(), 6);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(listing_sends_no_command, reload),
        cmocka_unit_test_setup(reading_private_keys_sends_none_beyond_the_login, reload),
        cmocka_unit_test(only_the_first_signature_pays_for_the_login_and_the_load),
        cmocka_unit_test_setup(turning_to_another_key_adds_a_flush_and_a_load, reload),
        cmocka_unit_test_setup(a_reauthenticated_signature_adds_only_the_proof, reload),
        cmocka_unit_test_setup(a_length_query_a_verification_and_a_digest_send_none, reload),
    };
    const struct CMUnitTest prompted[] = {
        TOKEN_TEST(a_prompt_starts_the_sessions_and_a_cancelled_one_ends_them),
    };
    tap_play("");
    int failures = cmocka_run_group_tests(prompted, NULL, NULL);
    for (expected = chips; expected < chips + LENGTH(chips); expected++)
        failures += cmocka_run_group_tests(tests, setup_keys, teardown_module);
    return failures;
}
