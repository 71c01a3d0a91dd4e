/* The standard's state machine of sessions and logins. */
#include "cryptoki/scenes.h"

#define NEW_PIN "a-new-pin"

static const CK_FLAGS USER_TRIES =
    CKF_USER_PIN_COUNT_LOW | CKF_USER_PIN_FINAL_TRY | CKF_USER_PIN_LOCKED;

static void all_sessions_share_one_login(UNUSED void **state)
{
    const CK_SESSION_HANDLE reader = fixture_open_session(0);
    assert_int_equal(state_of(reader), CKS_RO_PUBLIC_SESSION);
    assert_int_equal(state_of(fixture.session), CKS_RW_PUBLIC_SESSION);
    assert_ok(C_Login(reader, CKU_USER, PIN(USER_PIN)));
    assert_int_equal(state_of(reader), CKS_RO_USER_FUNCTIONS);
    assert_int_equal(state_of(fixture.session), CKS_RW_USER_FUNCTIONS);
    assert_int_equal(state_of(fixture_open_session(0)), CKS_RO_USER_FUNCTIONS);
    assert_ok(C_Logout(fixture.session));
    assert_int_equal(state_of(reader), CKS_RO_PUBLIC_SESSION);
    assert_rv(C_Logout(reader), CKR_USER_NOT_LOGGED_IN);
}

static void a_second_login_is_refused_and_costs_no_try(UNUSED void **state)
{
    fixture_login();
    assert_rv(C_Login(fixture.session, CKU_USER, PIN(WRONG_PIN)), CKR_USER_ALREADY_LOGGED_IN);
    assert_rv(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)), CKR_USER_ANOTHER_ALREADY_LOGGED_IN);
    assert_ok(C_Logout(fixture.session));
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_rv(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)), CKR_USER_ALREADY_LOGGED_IN);
    assert_rv(C_Login(fixture.session, CKU_USER, PIN(WRONG_PIN)),
              CKR_USER_ANOTHER_ALREADY_LOGGED_IN);
    assert_int_equal(token_info().flags & USER_TRIES, 0);
}

static void the_so_and_read_only_sessions_exclude_each_other(UNUSED void **state)
{
    CK_SESSION_HANDLE reader = fixture_open_session(0);
    assert_rv(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)), CKR_SESSION_READ_ONLY_EXISTS);
    assert_ok(C_CloseSession(reader));
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_rv(C_OpenSession(fixture.slot, CKF_SERIAL_SESSION, NULL, NULL, &reader),
              CKR_SESSION_READ_WRITE_SO_EXISTS);
    assert_int_equal(state_of(fixture_open_session(CKF_RW_SESSION)), CKS_RW_SO_FUNCTIONS);
}

static void closing_the_last_session_logs_out(UNUSED void **state)
{
    fixture_login();
    const CK_SESSION_HANDLE other = fixture_open_session(0);
    assert_ok(C_CloseSession(fixture.session));
    assert_rv(C_CloseSession(fixture.session), CKR_SESSION_HANDLE_INVALID);
    assert_int_equal(state_of(other), CKS_RO_USER_FUNCTIONS);
    assert_ok(C_CloseSession(other));
    assert_int_equal(state_of(fixture_open_session(0)), CKS_RO_PUBLIC_SESSION);
}

static void closing_all_sessions_logs_out(UNUSED void **state)
{
    fixture_login();
    const CK_SESSION_HANDLE other = fixture_open_session(0);
    assert_int_equal(token_info().ulSessionCount, 2);
    assert_int_equal(token_info().ulRwSessionCount, 1);
    assert_ok(C_CloseAllSessions(fixture.slot));
    assert_int_equal(token_info().ulSessionCount, 0);
    assert_rv(C_Logout(other), CKR_SESSION_HANDLE_INVALID);
    assert_int_equal(state_of(fixture_open_session(0)), CKS_RO_PUBLIC_SESSION);
}

static void finalising_ends_sessions_and_the_login(UNUSED void **state)
{
    fixture_login();
    const CK_SESSION_HANDLE old = fixture.session;
    fixture_reload();
    assert_rv(C_Logout(old), CKR_SESSION_HANDLE_INVALID);
    assert_int_equal(state_of(fixture.session), CKS_RW_PUBLIC_SESSION);
}

static void opening_a_session_checks_its_arguments(UNUSED void **state)
{
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    assert_rv(C_OpenSession(fixture.slot, 0, NULL, NULL, &session),
              CKR_SESSION_PARALLEL_NOT_SUPPORTED);
    assert_rv(
        C_OpenSession(fixture.slot, CKF_SERIAL_SESSION | CKF_ASYNC_SESSION, NULL, NULL, &session),
        CKR_SESSION_ASYNC_NOT_SUPPORTED);
    assert_rv(C_OpenSession(fixture.slot, CKF_SERIAL_SESSION, NULL, NULL, NULL), CKR_ARGUMENTS_BAD);
    assert_rv(C_OpenSession(fixture.slot + 1, CKF_SERIAL_SESSION, NULL, NULL, &session),
              CKR_SLOT_ID_INVALID);
    CK_SESSION_INFO info;
    assert_ok(C_GetSessionInfo(fixture.session, &info));
    assert_int_equal(info.slotID, fixture.slot);
    assert_int_equal(info.flags, CKF_SERIAL_SESSION | CKF_RW_SESSION);
}

static void sessions_stop_at_the_limit_that_the_token_states(UNUSED void **state)
{
    const CK_ULONG limit = token_info().ulMaxSessionCount;
    assert_true(limit >= 10000);
    for (CK_ULONG open = 1; open < limit; open++)
        fixture_open_session(0);
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    assert_rv(C_OpenSession(fixture.slot, CKF_SERIAL_SESSION, NULL, NULL, &session),
              CKR_SESSION_COUNT);
    assert_ok(C_CloseSession(fixture.session));
    fixture_open_session(0);
}

static void logging_in_checks_its_arguments(UNUSED void **state)
{
    assert_rv(C_Login(fixture.session, 3, PIN(USER_PIN)), CKR_USER_TYPE_INVALID);
    assert_rv(C_Login(fixture.session, CKU_USER, NULL, 4), CKR_ARGUMENTS_BAD);
    assert_rv(C_LoginUser(fixture.session, CKU_USER, PIN(USER_PIN), NULL, 4), CKR_ARGUMENTS_BAD);
    assert_ok(C_LoginUser(fixture.session, CKU_USER, PIN(USER_PIN), PIN("anyone")));
    assert_int_equal(state_of(fixture.session), CKS_RW_USER_FUNCTIONS);
}

static void a_pin_of_impossible_length_costs_no_try(UNUSED void **state)
{
    CK_UTF8CHAR huge[129] = {0};
    assert_rv(C_Login(fixture.session, CKU_USER, NULL, 0), CKR_PIN_INCORRECT);
    assert_rv(C_Login(fixture.session, CKU_USER, PIN("123")), CKR_PIN_INCORRECT);
    assert_rv(C_Login(fixture.session, CKU_USER, huge, sizeof huge), CKR_PIN_INCORRECT);
    assert_int_equal(token_info().flags & USER_TRIES, 0);
}

static void guess(int times)
{
    for (int i = 0; i < times; i++)
        assert_rv(C_Login(fixture.session, CKU_USER, PIN(WRONG_PIN)), CKR_PIN_INCORRECT);
}

static void the_right_pin_forgives_wrong_ones(UNUSED void **state)
{
    guess(1);
    assert_int_equal(state_of(fixture.session), CKS_RW_PUBLIC_SESSION);
    fixture_reload();
    assert_int_equal(token_info().flags & USER_TRIES, CKF_USER_PIN_COUNT_LOW);
    fixture_login();
    assert_int_equal(token_info().flags & USER_TRIES, 0);
}

static void ten_wrong_pins_lock_the_token_until_the_so_sets_another(UNUSED void **state)
{
    fixture_login();
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN)));
    assert_ok(C_Logout(fixture.session));
    guess(9);
    assert_int_equal(token_info().flags & USER_TRIES,
                     CKF_USER_PIN_COUNT_LOW | CKF_USER_PIN_FINAL_TRY);
    guess(1);
    assert_int_equal(token_info().flags & USER_TRIES, CKF_USER_PIN_COUNT_LOW | CKF_USER_PIN_LOCKED);
    assert_rv(C_Login(fixture.session, CKU_USER, PIN(USER_PIN)), CKR_PIN_LOCKED);
    assert_rv(C_SetPIN(fixture.session, PIN(USER_PIN), PIN(NEW_PIN)), CKR_PIN_LOCKED);

    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_ok(C_InitPIN(fixture.session, PIN(NEW_PIN)));
    assert_ok(C_Logout(fixture.session));
    assert_int_equal(token_info().flags & USER_TRIES, 0);
    assert_ok(C_Login(fixture.session, CKU_USER, PIN(NEW_PIN)));
    assert_key_signs(fixture.session,
                     only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY))));
}

static void a_wrong_so_pin_shows_in_the_so_flags_alone(UNUSED void **state)
{
    assert_rv(C_Login(fixture.session, CKU_SO, PIN(WRONG_PIN)), CKR_PIN_INCORRECT);
    assert_int_equal(token_info().flags & (USER_TRIES | CKF_SO_PIN_COUNT_LOW),
                     CKF_SO_PIN_COUNT_LOW);
}

static void only_the_so_may_initialise_the_pin(UNUSED void **state)
{
    assert_rv(C_InitPIN(fixture.session, PIN(NEW_PIN)), CKR_USER_NOT_LOGGED_IN);
    fixture_login();
    assert_rv(C_InitPIN(fixture.session, PIN(NEW_PIN)), CKR_USER_NOT_LOGGED_IN);
    assert_ok(C_Logout(fixture.session));
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_rv(C_InitPIN(fixture.session, NULL, 4), CKR_ARGUMENTS_BAD);
    assert_rv(C_InitPIN(fixture.session, PIN("123")), CKR_PIN_LEN_RANGE);
    assert_rv(C_InitPIN(fixture.session, PIN("")), CKR_PIN_LEN_RANGE);
}

static void the_user_pin_changes_with_or_without_a_login(UNUSED void **state)
{
    assert_rv(C_SetPIN(fixture_open_session(0), PIN(USER_PIN), PIN(NEW_PIN)),
              CKR_SESSION_READ_ONLY);
    assert_rv(C_SetPIN(fixture.session, PIN(WRONG_PIN), PIN(NEW_PIN)), CKR_PIN_INCORRECT);
    assert_rv(C_SetPIN(fixture.session, PIN(USER_PIN), PIN("123")), CKR_PIN_LEN_RANGE);
    assert_ok(C_SetPIN(fixture.session, PIN(USER_PIN), PIN(NEW_PIN)));
    assert_int_equal(state_of(fixture.session), CKS_RW_PUBLIC_SESSION);
    assert_rv(C_Login(fixture.session, CKU_USER, PIN(USER_PIN)), CKR_PIN_INCORRECT);
    assert_ok(C_Login(fixture.session, CKU_USER, PIN(NEW_PIN)));
    assert_ok(C_SetPIN(fixture.session, PIN(NEW_PIN), PIN(USER_PIN)));
    assert_int_equal(state_of(fixture.session), CKS_RW_USER_FUNCTIONS);
    fixture_reload();
    fixture_login();
}

static void the_so_changes_the_so_pin(UNUSED void **state)
{
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_ok(C_SetPIN(fixture.session, PIN(SO_PIN), PIN(NEW_PIN)));
    assert_ok(C_Logout(fixture.session));
    assert_rv(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)), CKR_PIN_INCORRECT);
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(NEW_PIN)));
    assert_ok(C_Logout(fixture.session));
    fixture_login();
}

static void change_the_pin(void)
{
    assert_ok(C_SetPIN(fixture.session, PIN(USER_PIN), PIN(NEW_PIN)));
}

static void a_pin_that_another_process_changed_holds_at_once(UNUSED void **state)
{
    fixture_reload();
    in_other_process(change_the_pin);
    assert_ok(C_Login(fixture.session, CKU_USER, PIN(NEW_PIN)));
}

static void a_logout_ends_operations_with_private_keys_only(UNUSED void **state)
{
    fixture_login();
    const struct pair pair = new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN)));
    const CK_SESSION_HANDLE other = fixture_open_session(0);
    assert_ok(C_SignInit(other, ECDSA, pair.private_key));
    assert_ok(C_DigestInit(other, MECHANISM(CKM_SHA256)));
    assert_ok(C_Logout(fixture.session));
    fixture_login();
    assert_rv(finish_signing(other, pair.public_key), CKR_USER_NOT_LOGGED_IN);
    assert_rv(finish_signing(other, pair.public_key), CKR_OPERATION_NOT_INITIALIZED);
    assert_ok(C_DigestUpdate(other, INPUT(MESSAGE)));
}

static void a_key_that_is_not_private_signs_without_a_login(UNUSED void **state)
{
    fixture_login();
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN), NO(CKA_PRIVATE)));
    fixture_reload();
    assert_key_signs(fixture.session,
                     only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY))));
}

static void a_token_with_no_pin_needs_no_login_and_accepts_any(UNUSED void **state)
{
    fixture_init_token("");
    fixture_reload();
    assert_int_equal(token_info().flags & (CKF_LOGIN_REQUIRED | CKF_SECONDARY_AUTHENTICATION), 0);
    const struct pair pair = new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN)));
    assert_key_signs(fixture.session, pair.private_key);
    assert_ok(C_Login(fixture.session, CKU_USER, NULL, 0));
    assert_ok(C_Logout(fixture.session));
    assert_ok(C_Login(fixture.session, CKU_USER, PIN(WRONG_PIN)));
    assert_ok(C_Logout(fixture.session));
    assert_key_signs(fixture.session,
                     only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY))));
}

static void a_pin_that_is_added_later_guards_the_keys(UNUSED void **state)
{
    fixture_init_token("");
    fixture_reload();
    const struct pair pair = new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN)));
    assert_ok(C_SetPIN(fixture.session, NULL, 0, PIN(USER_PIN)));
    assert_true(token_info().flags & CKF_LOGIN_REQUIRED);
    assert_false(object_exists(fixture.session, pair.private_key));
    fixture_login();
    assert_key_signs(fixture.session,
                     only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY))));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TOKEN_TEST(all_sessions_share_one_login),
        TOKEN_TEST(a_second_login_is_refused_and_costs_no_try),
        TOKEN_TEST(the_so_and_read_only_sessions_exclude_each_other),
        TOKEN_TEST(closing_the_last_session_logs_out),
        TOKEN_TEST(closing_all_sessions_logs_out),
        TOKEN_TEST(finalising_ends_sessions_and_the_login),
        TOKEN_TEST(opening_a_session_checks_its_arguments),
        TOKEN_TEST(sessions_stop_at_the_limit_that_the_token_states),
        TOKEN_TEST(logging_in_checks_its_arguments),
        TOKEN_TEST(a_pin_of_impossible_length_costs_no_try),
        TOKEN_TEST(the_right_pin_forgives_wrong_ones),
        TOKEN_TEST(ten_wrong_pins_lock_the_token_until_the_so_sets_another),
        TOKEN_TEST(a_wrong_so_pin_shows_in_the_so_flags_alone),
        TOKEN_TEST(only_the_so_may_initialise_the_pin),
        TOKEN_TEST(the_user_pin_changes_with_or_without_a_login),
        TOKEN_TEST(the_so_changes_the_so_pin),
        TOKEN_TEST(a_pin_that_another_process_changed_holds_at_once),
        TOKEN_TEST(a_logout_ends_operations_with_private_keys_only),
        TOKEN_TEST(a_key_that_is_not_private_signs_without_a_login),
        MODULE_TEST(a_token_with_no_pin_needs_no_login_and_accepts_any),
        MODULE_TEST(a_pin_that_is_added_later_guards_the_keys),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
