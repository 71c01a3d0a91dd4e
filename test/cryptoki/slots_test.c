#include "cryptoki/scenes.h"

#include "token/admin.h"

#define PADDED(text) (CK_UTF8CHAR *)text "                                "

static CK_ULONG count_slots(CK_BBOOL present)
{
    CK_ULONG length = 0;
    assert_ok(C_GetSlotList(present, NULL, &length));
    return length;
}

/* As the tool does it, on a connection of its own. */
static void add_token(const char *label)
{
    OWNED(store) store = NULL;
    OWNED(token) token = NULL;
    const struct view pin = view_of_string(USER_PIN);
    const struct token_plan plan = {
        .label = label, .so_pin = view_of_string(SO_PIN), .user_pin = &pin};
    assert_ok(store_open(scratch_path("store"), &store));
    assert_ok(token_create(store, &plan, &token));
}

static void delete_token(CK_SLOT_ID slot)
{
    OWNED(store) store = NULL;
    OWNED(token) token = NULL;
    assert_ok(store_open(scratch_path("store"), &store));
    assert_ok(token_open(store, (int64_t)slot, &token));
    assert_ok(token_delete(token));
}

static void an_empty_store_shows_one_blank_token(UNUSED void **state)
{
    CK_SLOT_INFO slot;
    assert_ok(C_GetSlotInfo(fixture.slot, &slot));
    assert_int_equal(slot.flags, CKF_TOKEN_PRESENT | CKF_HW_SLOT);
    assert_false(token_info().flags & CKF_TOKEN_INITIALIZED);
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    assert_rv(C_OpenSession(fixture.slot, CKF_SERIAL_SESSION, NULL, NULL, &session),
              CKR_TOKEN_NOT_RECOGNIZED);
    assert_ok(C_CloseAllSessions(fixture.slot));
    CK_ULONG length = 0;
    assert_ok(C_GetMechanismList(fixture.slot, NULL, &length));
}

static void a_new_token_has_no_user_pin_until_the_so_sets_one(UNUSED void **state)
{
    assert_rv(C_InitToken(fixture.slot, NULL, 0, PADDED("")), CKR_ARGUMENTS_BAD);
    assert_rv(C_InitToken(fixture.slot, PIN(SO_PIN), NULL), CKR_ARGUMENTS_BAD);
    assert_rv(C_InitToken(fixture.slot, PIN("123"), PADDED("")), CKR_PIN_LEN_RANGE);
    assert_ok(C_InitToken(fixture.slot, PIN(SO_PIN), PADDED("my keys")));
    assert_int_equal(count_slots(CK_FALSE), 1);
    const CK_TOKEN_INFO info = token_info();
    assert_memory_equal(info.label, PADDED("my keys"), sizeof info.label);
    assert_int_equal(info.flags & (CKF_TOKEN_INITIALIZED | CKF_USER_PIN_INITIALIZED),
                     CKF_TOKEN_INITIALIZED);
    assert_rv(C_Login(fixture_open_session(0), CKU_USER, PIN(USER_PIN)),
              CKR_USER_PIN_NOT_INITIALIZED);
}

static void a_token_has_constant_padded_names(UNUSED void **state)
{
    const CK_TOKEN_INFO info = token_info();
    assert_memory_equal(info.manufacturerID, PADDED("Holdfast"), sizeof info.manufacturerID);
    assert_memory_equal(info.model, PADDED("TPM 2.0"), sizeof info.model);
    assert_null(memchr(info.serialNumber, 0, sizeof info.serialNumber));
    assert_int_equal(info.flags, CKF_RNG | CKF_LOGIN_REQUIRED | CKF_USER_PIN_INITIALIZED |
                                     CKF_DUAL_CRYPTO_OPERATIONS | CKF_TOKEN_INITIALIZED |
                                     CKF_SECONDARY_AUTHENTICATION);
    assert_int_equal(info.ulMinPinLen, 4);
    assert_int_equal(info.ulMaxPinLen, 128);
    fixture_reload();
    const CK_TOKEN_INFO again = token_info();
    assert_memory_equal(again.serialNumber, info.serialNumber, sizeof info.serialNumber);
}

static void slot_functions_check_their_arguments(UNUSED void **state)
{
    CK_SLOT_ID slot = 0;
    CK_ULONG length = 0;
    assert_rv(C_GetSlotList(CK_TRUE, &slot, NULL), CKR_ARGUMENTS_BAD);
    assert_rv(C_GetSlotList(CK_TRUE, &slot, &length), CKR_BUFFER_TOO_SMALL);
    assert_int_equal(length, 1);
    assert_rv(C_GetInfo(NULL), CKR_ARGUMENTS_BAD);
    assert_rv(C_GetSlotInfo(fixture.slot, NULL), CKR_ARGUMENTS_BAD);
    assert_rv(C_GetTokenInfo(fixture.slot, NULL), CKR_ARGUMENTS_BAD);
    assert_rv(C_GetMechanismList(fixture.slot, NULL, NULL), CKR_ARGUMENTS_BAD);
    assert_rv(C_GetMechanismInfo(fixture.slot, CKM_SHA256, NULL), CKR_ARGUMENTS_BAD);

    const CK_SLOT_ID absent[] = {0, fixture.slot + 1, ~0UL};
    for (size_t i = 0; i < LENGTH(absent); i++) {
        assert_rv(C_GetSlotInfo(absent[i], &(CK_SLOT_INFO){0}), CKR_SLOT_ID_INVALID);
        assert_rv(C_GetTokenInfo(absent[i], &(CK_TOKEN_INFO){0}), CKR_SLOT_ID_INVALID);
        assert_rv(C_GetMechanismList(absent[i], NULL, &length), CKR_SLOT_ID_INVALID);
        assert_rv(C_InitToken(absent[i], PIN(SO_PIN), PADDED("")), CKR_SLOT_ID_INVALID);
    }
}

static void initialising_again_wants_the_so_pin_and_no_session(UNUSED void **state)
{
    const CK_OBJECT_HANDLE note = new_note(fixture.session, "old", true, false);
    assert_rv(C_InitToken(fixture.slot, PIN(SO_PIN), PADDED("new")), CKR_SESSION_EXISTS);
    assert_ok(C_CloseAllSessions(fixture.slot));
    assert_rv(C_InitToken(fixture.slot, PIN(WRONG_PIN), PADDED("new")), CKR_PIN_INCORRECT);
    assert_true(object_exists(fixture_open_session(0), note));
    assert_ok(C_CloseAllSessions(fixture.slot));

    assert_ok(C_InitToken(fixture.slot, PIN(SO_PIN), PADDED("new")));
    const CK_TOKEN_INFO info = token_info();
    assert_memory_equal(info.label, PADDED("new"), sizeof info.label);
    assert_false(info.flags & CKF_USER_PIN_INITIALIZED);
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    assert_int_equal(state_of(fixture.session), CKS_RW_PUBLIC_SESSION);
    new_note(fixture.session, "new", true, false);
    assert_false(object_exists(fixture.session, note));
    assert_int_equal(count_labelled(fixture.session, "old"), 0);
}

static void tokens_keep_their_logins_and_objects_apart(UNUSED void **state)
{
    add_token("second");
    CK_SLOT_ID slots[2];
    CK_ULONG length = LENGTH(slots);
    assert_ok(C_GetSlotList(CK_TRUE, slots, &length));
    assert_int_equal(length, 2);
    CK_SESSION_HANDLE other = CK_INVALID_HANDLE;
    assert_ok(C_OpenSession(slots[1], CKF_SERIAL_SESSION, NULL, NULL, &other));

    fixture_login();
    assert_int_equal(state_of(other), CKS_RO_PUBLIC_SESSION);
    new_note(other, "theirs", false, false);
    assert_false(object_exists(other, new_note(fixture.session, "ours", true, false)));
    assert_int_equal(count_labelled(other, "ours"), 0);
    assert_int_equal(count_labelled(fixture.session, "theirs"), 0);
    assert_ok(C_CloseAllSessions(slots[0]));
    assert_int_equal(count_labelled(other, "theirs"), 1);
}

static void a_token_that_is_deleted_takes_its_sessions_with_it(UNUSED void **state)
{
    add_token("second");
    const CK_SESSION_HANDLE other = fixture_open_session(0);
    delete_token(fixture.slot);
    assert_rv(C_FindObjectsInit(fixture.session, NO_TEMPLATE), CKR_DEVICE_REMOVED);
    assert_rv(C_FindObjectsInit(other, NO_TEMPLATE), CKR_SESSION_HANDLE_INVALID);
    assert_rv(C_GetTokenInfo(fixture.slot, &(CK_TOKEN_INFO){0}), CKR_SLOT_ID_INVALID);

    CK_SLOT_ID remaining = 0;
    assert_ok(C_GetSlotList(CK_TRUE, &remaining, &(CK_ULONG){1}));
    assert_int_equal(remaining, fixture.slot + 1);
    delete_token(remaining);
    assert_false(token_info().flags & CKF_TOKEN_INITIALIZED);
}

static void initialise_again(void)
{
    assert_ok(C_CloseSession(fixture.session));
    fixture_init_token(USER_PIN);
}

static void a_login_does_not_carry_over_to_a_token_initialised_elsewhere(UNUSED void **state)
{
    fixture_login();
    in_other_process(initialise_again);
    assert_int_equal(state_of(fixture_open_session(0)), CKS_RO_PUBLIC_SESSION);
    assert_rv(C_Logout(fixture.session), CKR_DEVICE_REMOVED);
}

static void a_damaged_token_does_not_hide_the_others(UNUSED void **state)
{
    add_token("second");
    assert_ok(C_Finalize(NULL));
    edit_store("UPDATE token SET guard_kind = 99 WHERE slot = 1");
    assert_ok(C_Initialize(NULL));

    assert_int_equal(count_slots(CK_FALSE), 2);
    CK_SLOT_INFO slot;
    assert_ok(C_GetSlotInfo(fixture.slot, &slot));
    assert_false(slot.flags & CKF_TOKEN_PRESENT);
    assert_rv(C_GetTokenInfo(fixture.slot, &(CK_TOKEN_INFO){0}), CKR_STORE_DAMAGED);
    assert_rv(C_InitToken(fixture.slot, PIN(SO_PIN), PADDED("")), CKR_STORE_DAMAGED);

    assert_ok(C_GetSlotList(CK_TRUE, &fixture.slot, &(CK_ULONG){1}));
    fixture.session = fixture_open_session(0);
    fixture_login();
}

static void closing_all_sessions_takes_in_those_of_the_slots_last_token(UNUSED void **state)
{
    fixture_login();
    const struct pair key = new_ec_pair(fixture.session, P256_PARAMS, NO_TEMPLATE);
    assert_ok(C_SignInit(fixture.session, ECDSA, key.private_key));
    in_other_process(initialise_again);
    assert_ok(C_CloseAllSessions(fixture.slot));
    assert_rv(C_SignUpdate(fixture.session, INPUT(MESSAGE)), CKR_SESSION_HANDLE_INVALID);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        MODULE_TEST(an_empty_store_shows_one_blank_token),
        MODULE_TEST(a_new_token_has_no_user_pin_until_the_so_sets_one),
        TOKEN_TEST(a_token_has_constant_padded_names),
        TOKEN_TEST(slot_functions_check_their_arguments),
        TOKEN_TEST(initialising_again_wants_the_so_pin_and_no_session),
        TOKEN_TEST(tokens_keep_their_logins_and_objects_apart),
        TOKEN_TEST(a_token_that_is_deleted_takes_its_sessions_with_it),
        TOKEN_TEST(a_login_does_not_carry_over_to_a_token_initialised_elsewhere),
        TOKEN_TEST(closing_all_sessions_takes_in_those_of_the_slots_last_token),
        TOKEN_TEST(a_damaged_token_does_not_hide_the_others),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
