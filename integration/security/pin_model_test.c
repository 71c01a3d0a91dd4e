/* What docs/reference/security.md claims of the PIN index, in the TPM and through the module. */

#include "security/secrets.h"
#include "support/support.h"
#include "tcti/tap.h"

#define NEW_PIN "the-new-pin"

enum {
    TRIES = 10
};

static struct token_record token;
static struct secrets secrets;
static struct held_key key;
static TPM2_HANDLE guard;

static void look_behind(void)
{
    key = hold_key("guarded", USER_PIN);
    token = stored_token();
    secrets = secrets_of(&token, USER_PIN, SO_PIN);
    assert_int_equal(token.authorization.guard.kind, GUARD_INDEX);
    guard = token.authorization.guard.index;
}

/* With the key's blob and the salt as they were at the start, and without the module. */
static TPM2_RC tpm_signs(const char *pin)
{
    const struct tpm_auth auth = auth_of_pin(&token.authorization.user_salt, pin);
    direct_flush();
    const TPM2_HANDLE session = direct_start_policy();
    TPM2_RC rc = direct_policy_secret(session, guard, VIEW(auth));
    direct_policy_password(session);
    if (rc == TPM2_RC_SUCCESS)
        rc = direct_sign(direct_load(&key.blob), POLICY(session, VIEW(key.auth)));
    direct_flush();
    return rc;
}

static CK_RV log_in(const char *pin)
{
    fixture_reload();
    return C_Login(fixture.session, CKU_USER, PIN(pin));
}

static void assert_pin_works(const char *pin)
{
    assert_ok(log_in(pin));
    assert_ok(module_signs("guarded", pin));
    assert_int_equal(tpm_signs(pin), TPM2_RC_SUCCESS);
}

static CK_FLAGS pin_flags(void)
{
    CK_TOKEN_INFO info;
    assert_ok(C_GetTokenInfo(fixture.slot, &info));
    return info.flags & (CKF_USER_PIN_COUNT_LOW | CKF_USER_PIN_FINAL_TRY | CKF_USER_PIN_LOCKED);
}

static void lock_the_pin(void)
{
    for (int i = 0; i < TRIES; i++) {
        assert_int_equal((pin_flags() & CKF_USER_PIN_FINAL_TRY) != 0, i == TRIES - 1);
        assert_rv(log_in("wrong"), CKR_PIN_INCORRECT);
    }
    assert_true(pin_flags() & CKF_USER_PIN_LOCKED);
}

static void assert_pin_is_locked(void)
{
    assert_rv(log_in(USER_PIN), CKR_PIN_LOCKED);
    assert_int_equal(tpm_signs(USER_PIN), TPM2_RC_AUTH_UNAVAILABLE);
}

static void have_the_so_set(const char *pin)
{
    fixture_reload();
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_ok(C_InitPIN(fixture.session, PIN(pin)));
    assert_int_equal(pin_flags(), 0);
}

static void copy_store(const char *from, const char *to)
{
    assert_ok(C_Finalize(NULL));
    scratch_remove(scratch_path(to));
    RUN("cp", "-a", scratch_path(from), scratch_path(to));
    assert_ok(C_Initialize(NULL));
    fixture_reload();
}

static void a_change_ends_the_old_pin_even_for_an_old_copy_of_the_store(UNUSED void **state)
{
    look_behind();
    copy_store("store", "copy");
    assert_ok(C_SetPIN(fixture.session, PIN(USER_PIN), PIN(NEW_PIN)));
    assert_pin_works(NEW_PIN);
    assert_int_equal(tpm_signs(USER_PIN), TPM2_RC_BAD_AUTH);
    copy_store("copy", "store");
    assert_rv(log_in(USER_PIN), CKR_PIN_INCORRECT);
    assert_pin_works(NEW_PIN);
}

/* Nothing vouches for this answer, so a probe on the bus can give it. */
static TSS2_RC deny_the_index(struct exchange *exchange)
{
    const TPM2_CC code = exchange_command_code(exchange);
    assert_true(code != TPM2_CC_NV_Write && code != TPM2_CC_NV_DefineSpace);
    if (code != TPM2_CC_NV_ReadPublic)
        return exchange_forward(exchange);
    exchange_refuse(exchange, TPM2_RC_HANDLE + TPM2_RC_1);
    return TSS2_RC_SUCCESS;
}

/* A write that was held back could arm a twin, or forgive wrong PINs, at any later time. */
static void a_change_signs_no_write_to_the_index(UNUSED void **state)
{
    look_behind();
    assert_rv(log_in("wrong"), CKR_PIN_INCORRECT);
    filter_intercept(deny_the_index);
    assert_ok(C_SetPIN(fixture.session, PIN(USER_PIN), PIN(NEW_PIN)));
    tap_reset();
    assert_int_equal(pin_flags(), 0);
    lock_the_pin();
}

static void wrong_pins_lock_this_token_and_leave_the_tpm_wide_counter_alone(UNUSED void **state)
{
    look_behind();
    lock_the_pin();
    assert_pin_is_locked();
    assert_int_equal(direct_lockout_counter(), 0);
    direct_flush();
}

static void a_right_pin_forgives_the_wrong_ones_before_it(UNUSED void **state)
{
    for (int round = 0; round < 2; round++) {
        for (int i = 1; i < TRIES; i++)
            assert_rv(module_signs("guarded", "wrong"), CKR_PIN_INCORRECT);
        assert_ok(module_signs("guarded", USER_PIN));
        assert_int_equal(pin_flags(), 0);
    }
}

static void no_lockout_reset_power_cut_or_old_store_buys_a_guess(UNUSED void **state)
{
    look_behind();
    copy_store("store", "copy");
    lock_the_pin();
    RUN("tpm2_dictionarylockout", "--clear-lockout");
    assert_pin_is_locked();
    simulator_reset();
    copy_store("copy", "store");
    assert_pin_is_locked();
}

static void the_so_unlocks_the_pin_and_no_key_is_lost(UNUSED void **state)
{
    look_behind();
    lock_the_pin();
    have_the_so_set(NEW_PIN);
    assert_pin_works(NEW_PIN);
}

static TPM2_RC write_the_counter(TPM2_HANDLE who, struct authority authority)
{
    const TSS2L_SYS_AUTH_COMMAND sessions = direct_sessions(authority);
    const TPM2B_MAX_NV_BUFFER counter = {8, {[7] = TRIES}};
    return direct_code(Tss2_Sys_NV_Write(direct(), who, guard, &sessions, &counter, 0, NULL));
}

static TPM2B_NV_PUBLIC remove_the_index(void)
{
    const TSS2L_SYS_AUTH_COMMAND owner = direct_sessions(PASSWORD(NO_BYTES));
    TPM2B_NV_PUBLIC area = {0};
    assert_int_equal(Tss2_Sys_NV_ReadPublic(direct(), guard, NULL, &area, NULL, NULL), 0);
    assert_int_equal(Tss2_Sys_NV_UndefineSpace(direct(), TPM2_RH_OWNER, guard, &owner, NULL), 0);
    return area;
}

static void the_so_rebuilds_a_lost_index(UNUSED void **state)
{
    look_behind();
    remove_the_index();
    assert_rv(log_in(USER_PIN), CKR_USER_PIN_NOT_INITIALIZED);
    have_the_so_set(NEW_PIN);
    assert_pin_works(NEW_PIN);
}

static void a_twin_of_the_index_is_useless_without_the_admin_secret(UNUSED void **state)
{
    look_behind();
    const struct tpm_auth theirs = auth_of_pin(&token.authorization.user_salt, "their-pin");
    const TSS2L_SYS_AUTH_COMMAND owner = direct_sessions(PASSWORD(NO_BYTES));
    TPM2B_AUTH auth = {.size = (uint16_t)theirs.size};
    view_copy(auth.buffer, VIEW(theirs));
    TPM2B_NV_PUBLIC area = remove_the_index();
    area.nvPublic.attributes &= ~TPMA_NV_WRITTEN;
    assert_int_equal(Tss2_Sys_NV_DefineSpace(direct(), TPM2_RH_OWNER, &owner, &auth, &area, NULL),
                     TPM2_RC_SUCCESS);

    const TPM2_HANDLE session = direct_start_policy();
    assert_int_equal(write_the_counter(TPM2_RH_OWNER, PASSWORD(NO_BYTES)),
                     TPM2_RC_NV_AUTHORIZATION);
    assert_int_equal(write_the_counter(guard, PASSWORD(VIEW(theirs))), TPM2_RC_AUTH_UNAVAILABLE);
    assert_int_equal(
        direct_policy_secret(session, direct_load(&token.authorization.guard.admin), VIEW(theirs)),
        TPM2_RC_BAD_AUTH);
    assert_int_equal(write_the_counter(guard, POLICY(session, NO_BYTES)), TPM2_RC_POLICY_FAIL);
    assert_int_equal(tpm_signs("their-pin"), TPM2_RC_AUTH_UNAVAILABLE);
    assert_rv(log_in("their-pin"), CKR_USER_PIN_NOT_INITIALIZED);

    have_the_so_set(NEW_PIN);
    assert_int_equal(tpm_signs("their-pin"), TPM2_RC_BAD_AUTH);
    assert_pin_works(NEW_PIN);
}

static TPM2B_DIGEST digest_of(TPM2_HANDLE session)
{
    TPM2B_DIGEST digest = {0};
    assert_int_equal(Tss2_Sys_PolicyGetDigest(direct(), session, NULL, &digest, NULL), 0);
    return digest;
}

/* A branch that took the index's own auth value would not be held to the limit. */
static void the_index_has_two_branches_and_both_want_the_admin_secret(UNUSED void **state)
{
    static const TPM2_CC commands[] = {TPM2_CC_NV_Write, TPM2_CC_NV_ChangeAuth};
    look_behind();
    const TPM2_HANDLE admin = direct_load(&token.authorization.guard.admin);
    TPML_DIGEST branches = {0};
    TPM2_HANDLE session = 0;
    for (size_t i = 0; i < LENGTH(commands); i++) {
        session = direct_prove(admin, VIEW(secrets.admin));
        assert_int_equal(Tss2_Sys_PolicyCommandCode(direct(), session, NULL, commands[i], NULL), 0);
        branches.digests[branches.count++] = digest_of(session);
    }
    assert_int_equal(Tss2_Sys_PolicyOR(direct(), session, NULL, &branches, NULL), 0);
    TPM2B_NV_PUBLIC area = {0};
    assert_int_equal(Tss2_Sys_NV_ReadPublic(direct(), guard, NULL, &area, NULL, NULL), 0);
    const TPM2B_DIGEST expected = digest_of(session);
    assert_memory_equal(&area.nvPublic.authPolicy, &expected, sizeof expected);
    direct_flush();

    lock_the_pin();
    assert_rv(C_SetPIN(fixture.session, PIN(USER_PIN), PIN(NEW_PIN)), CKR_PIN_LOCKED);
}

static void a_chip_that_miscounts_gets_the_fallback_and_keeps_no_index(UNUSED void **state)
{
    assert_int_equal(stored_token().authorization.guard.kind, GUARD_OBJECT);
    assert_int_equal(simulator_count_handles(TPM2_HT_NV_INDEX), 0);
    assert_ok(module_signs("guarded", USER_PIN));
}

/* Some clients send no PIN while the flags say that it is locked, or on its last try. */
static void the_flags_follow_when_the_tpm_forgives(UNUSED void **state)
{
    for (int wrong = 2; wrong <= 3; wrong++) {
        for (int i = 0; i < wrong; i++)
            assert_rv(log_in("wrong"), CKR_PIN_INCORRECT);
        assert_true(pin_flags() & (wrong == 2 ? CKF_USER_PIN_FINAL_TRY : CKF_USER_PIN_LOCKED));
        RUN("tpm2_dictionarylockout", "--clear-lockout");
        assert_int_equal(pin_flags(), 0);
    }
}

static void a_copy_of_the_store_from_while_the_pin_was_locked_does_not_say_so(UNUSED void **state)
{
    lock_the_pin();
    copy_store("store", "copy");
    have_the_so_set(NEW_PIN);
    copy_store("copy", "store");
    assert_int_equal(pin_flags(), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FALLBACK_TEST(the_flags_follow_when_the_tpm_forgives),
        INDEX_TEST(a_copy_of_the_store_from_while_the_pin_was_locked_does_not_say_so),
        INDEX_TEST(a_change_ends_the_old_pin_even_for_an_old_copy_of_the_store),
        INDEX_TEST(a_change_signs_no_write_to_the_index),
        INDEX_TEST(wrong_pins_lock_this_token_and_leave_the_tpm_wide_counter_alone),
        INDEX_TEST(a_right_pin_forgives_the_wrong_ones_before_it),
        INDEX_TEST(no_lockout_reset_power_cut_or_old_store_buys_a_guess),
        INDEX_TEST(the_so_unlocks_the_pin_and_no_key_is_lost),
        INDEX_TEST(the_so_rebuilds_a_lost_index),
        INDEX_TEST(a_twin_of_the_index_is_useless_without_the_admin_secret),
        INDEX_TEST(the_index_has_two_branches_and_both_want_the_admin_secret),
        cmocka_unit_test_prestate_setup_teardown(
            a_chip_that_miscounts_gets_the_fallback_and_keeps_no_index, setup_guarded_key,
            teardown_module, (void *)"broken-pin-index"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
