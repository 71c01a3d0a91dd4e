/* Deaths and a full disk while tokens are made, bound, recovered and deleted, and PINs are set. */
/* Labels: full long */
#include <tss2/tss2_tpm2_types.h>

#include "base/text.h"
#include "fault_injection.h"
#include "token/admin.h"
#include "user.h"

#define NEW_PIN "new-pin"

static int setup_chip(void **state)
{
    C_Finalize(NULL);
    setup_tpm(state);
    play_chip(*state);
    pin_file(SO_PIN);
    pin_file(USER_PIN);
    pin_file(NEW_PIN);
    return 0;
}

static void make_token_with_key(const char *user_pin)
{
    assert_ok(init_token(TOKEN_LABEL, user_pin));
    assert_true(open_module(TOKEN_LABEL));
    if (user_pin)
        fixture_login();
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "key")));
    close_module();
}

static void assert_the_key_signs(void)
{
    assert_key_signs(fixture.session, labelled(CKO_PRIVATE_KEY, "key"));
}

/* Once what the store lists as unowned is freed, the TPM has the tokens' indices and no others. */
static void finish_inspection(void)
{
    close_module();
    OWNED(store) store = NULL;
    AUTO(ids) slots = {0};
    assert_ok(store_open(scratch_path("store"), &store));
    assert_ok(store_check_integrity(store));
    assert_ok(token_free_unowned_indices(store));
    assert_ok(store_slots(store, &slots));
    size_t guards = 0;
    for (size_t i = 0; i < slots.size; i++) {
        struct token_record token;
        assert_ok(store_token_load(store, slots.items[i], &token));
        guards += token.authorization.guard.kind == GUARD_INDEX;
    }
    assert_int_equal(simulator_count_handles(TPM2_HT_NV_INDEX), guards);
}

static bool logs_in(CK_USER_TYPE user, const char *pin)
{
    const CK_RV rv = C_Login(fixture.session, user, PIN(pin));
    if (rv != CKR_OK) {
        assert_rv(rv, CKR_PIN_INCORRECT);
        return false;
    }
    if (user == CKU_USER && count_labelled("key") > 0)
        assert_the_key_signs();
    assert_ok(C_Logout(fixture.session));
    return true;
}

static CK_FLAGS token_flags(void)
{
    CK_TOKEN_INFO info;
    assert_ok(C_GetTokenInfo(fixture.slot, &info));
    return info.flags;
}

static void assert_survives(CK_RV (*act)(void), bool (*happened)(void))
{
    assert_survives_mishaps((struct scenario){act, happened, .changes_tpm = true});
}

static CK_RV init(void)
{
    return init_token(TOKEN_LABEL, USER_PIN);
}

static bool has_token(void)
{
    const bool found = open_module(TOKEN_LABEL);
    if (found)
        assert_true(logs_in(CKU_USER, USER_PIN) && logs_in(CKU_SO, SO_PIN));
    finish_inspection();
    return found;
}

static void init_gives_a_working_token_or_none(UNUSED void **state)
{
    assert_survives(init, has_token);
}

static CK_RV delete_token(void)
{
    return run_tool(COMMAND("delete", "--token", TOKEN_LABEL, "--whole-token", "--yes"));
}

static bool token_is_gone(void)
{
    return !has_token();
}

static void a_token_is_deleted_with_its_index_or_still_works(UNUSED void **state)
{
    make_token_with_key(USER_PIN);
    assert_survives(delete_token, token_is_gone);
}

static CK_RV initialise_again(void)
{
    CK_UTF8CHAR label[TOKEN_LABEL_SIZE];
    text_pad(label, sizeof label, TOKEN_LABEL);
    assert_true(open_module(TOKEN_LABEL));
    assert_ok(C_CloseSession(fixture.session));
    return C_InitToken(fixture.slot, PIN(SO_PIN), label);
}

static bool token_is_blank(void)
{
    assert_true(open_module(TOKEN_LABEL) && logs_in(CKU_SO, SO_PIN));
    const bool blank = !(token_flags() & CKF_USER_PIN_INITIALIZED);
    assert_int_equal(count_labelled("key"), !blank);
    assert_true(blank || logs_in(CKU_USER, USER_PIN));
    finish_inspection();
    return blank;
}

static void a_token_is_initialised_again_or_keeps_its_keys(UNUSED void **state)
{
    make_token_with_key(USER_PIN);
    assert_survives(initialise_again, token_is_blank);
}

static bool has_new_pin(CK_USER_TYPE user, const char *old_pin)
{
    assert_true(open_module(TOKEN_LABEL));
    const bool changed = logs_in(user, NEW_PIN);
    assert_int_not_equal(logs_in(user, old_pin), changed);
    finish_inspection();
    return changed;
}

static bool user_has_new_pin(void)
{
    return has_new_pin(CKU_USER, USER_PIN);
}

static bool so_has_new_pin(void)
{
    return has_new_pin(CKU_SO, SO_PIN);
}

static CK_RV change_pin(void)
{
    return run_tool(COMMAND("pin", "change", "--pin-file", pin_file(USER_PIN), "--new-pin-file",
                            pin_file(NEW_PIN)));
}

static void exactly_one_pin_works_after_a_change(UNUSED void **state)
{
    make_token_with_key(USER_PIN);
    assert_survives(change_pin, user_has_new_pin);
}

static CK_RV change_so_pin(void)
{
    return run_tool(COMMAND("pin", "change", "--so", "--so-pin-file", pin_file(SO_PIN),
                            "--new-pin-file", pin_file(NEW_PIN)));
}

static void exactly_one_so_pin_works_after_a_change(UNUSED void **state)
{
    make_token_with_key(USER_PIN);
    assert_survives(change_so_pin, so_has_new_pin);
}

static CK_RV reset_pin(void)
{
    return run_tool(COMMAND("pin", "reset", "--so-pin-file", pin_file(SO_PIN), "--new-pin-file",
                            pin_file(NEW_PIN)));
}

static void exactly_one_pin_works_after_a_reset(UNUSED void **state)
{
    make_token_with_key(USER_PIN);
    assert_true(open_module(TOKEN_LABEL));
    assert_false(logs_in(CKU_USER, "a wrong PIN"));
    close_module();
    assert_survives(reset_pin, user_has_new_pin);
}

static bool has_gained_a_pin(void)
{
    assert_true(open_module(TOKEN_LABEL));
    const bool guarded = token_flags() & CKF_LOGIN_REQUIRED;
    if (guarded)
        assert_true(logs_in(CKU_USER, NEW_PIN));
    else
        assert_the_key_signs();
    finish_inspection();
    return guarded;
}

static CK_RV add_pin(void)
{
    return run_tool(COMMAND("pin", "change", "--new-pin-file", pin_file(NEW_PIN)));
}

static void a_token_gains_a_pin_or_works_without(UNUSED void **state)
{
    make_token_with_key(NULL);
    assert_survives(add_pin, has_gained_a_pin);
}

static CK_RV bind_anew(void)
{
    return run_tool(COMMAND("bind", "--so-pin-file", pin_file(SO_PIN)));
}

static CK_RV unbind(void)
{
    return run_tool(COMMAND("bind", "--remove", "--so-pin-file", pin_file(SO_PIN)));
}

/* If it does not, the recovery code must still be able to make it. */
static bool opens_in_this_state(void)
{
    assert_true(open_module(TOKEN_LABEL));
    const CK_RV rv = C_Login(fixture.session, CKU_USER, PIN(USER_PIN));
    close_module();
    if (rv != CKR_OK) {
        assert_rv(rv, CKR_WRONG_BOOT_STATE);
        assert_ok(bind_anew());
    }
    assert_true(open_module(TOKEN_LABEL) && logs_in(CKU_USER, USER_PIN));
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(NO(CKA_PRIVATE)));
    finish_inspection();
    return rv == CKR_OK;
}

/* A restart empties the PCRs, so each round finds the state wrong. */
static void make_token_bound_to_another_state(void)
{
    make_token_with_key(USER_PIN);
    simulator_extend(23);
    assert_ok(
        run_tool(COMMAND("bind", "--pcrs", "23", "--force", "--so-pin-file", pin_file(SO_PIN))));
    simulator_restart();
}

static void a_token_has_its_old_binding_or_the_new_one(UNUSED void **state)
{
    make_token_bound_to_another_state();
    assert_survives(bind_anew, opens_in_this_state);
}

static void a_token_has_its_binding_or_none(UNUSED void **state)
{
    make_token_bound_to_another_state();
    assert_survives(unbind, opens_in_this_state);
}

static CK_RV recover(void)
{
    return run_tool(COMMAND("recover", scratch_path("backup"), "--escrow-key",
                            scratch_path("escrow"), "--pin-file", pin_file(NEW_PIN),
                            "--so-pin-file", pin_file(SO_PIN)));
}

static void lose_the_tpm_of_a_token_with_escrow(void)
{
    scratch_remove(scratch_path("escrow"));
    scratch_remove(scratch_path("backup"));
    RUN("ssh-keygen", "-qN", "", "-t", "ecdsa", "-f", scratch_path("escrow"));
    assert_ok(run_tool(COMMAND("init", "--label", TOKEN_LABEL, "--pin-file", pin_file(USER_PIN),
                               "--so-pin-file", pin_file(SO_PIN), "--escrow",
                               scratch_path("escrow.pub"))));
    assert_ok(run_tool(COMMAND("keygen", "key", "--pin-file", pin_file(USER_PIN))));
    assert_ok(run_tool(COMMAND("backup", scratch_path("backup"))));
    simulator_clear();
}

static bool is_recovered(void)
{
    const bool found = open_module(TOKEN_LABEL);
    if (found) {
        assert_int_equal(count_labelled("key"), 1);
        assert_true(logs_in(CKU_USER, NEW_PIN) && logs_in(CKU_SO, SO_PIN));
    }
    finish_inspection();
    return found;
}

static void a_token_is_recovered_whole_or_not_at_all(UNUSED void **state)
{
    lose_the_tpm_of_a_token_with_escrow();
    scratch_new_store();
    assert_survives(recover, is_recovered);
}

/* While the old token is there, the store itself must still serve as a backup. */
static bool has_replaced_the_old_token(void)
{
    assert_true(open_module(TOKEN_LABEL));
    const CK_RV rv = C_Login(fixture.session, CKU_USER, PIN(NEW_PIN));
    close_module();
    if (rv == CKR_OK)
        return is_recovered();
    assert_rv(rv, CKR_OTHER_TPM);
    assert_int_equal(sql("SELECT count(*) FROM object"), 2);
    assert_ok(run_tool(
        COMMAND("recover", store_file(), "--check", "--escrow-key", scratch_path("escrow"))));
    return false;
}

static void a_dead_token_makes_way_only_for_a_whole_one(UNUSED void **state)
{
    lose_the_tpm_of_a_token_with_escrow();
    assert_survives(recover, has_replaced_the_old_token);
}

/* clang-format off */
#define CHIP_TEST(test, suffix, traits) \
    {#test suffix, test, setup_chip, teardown_module, (void *)(traits)}
/* clang-format on */
#define INDEX_TEST(test) CHIP_TEST(test, "", NULL)
#define FALLBACK_TEST(test) CHIP_TEST(test, "_under_the_fallback", "nv-full")

int main(void)
{
    const struct CMUnitTest tests[] = {
        INDEX_TEST(init_gives_a_working_token_or_none),
        FALLBACK_TEST(init_gives_a_working_token_or_none),
        INDEX_TEST(a_token_is_deleted_with_its_index_or_still_works),
        INDEX_TEST(a_token_is_initialised_again_or_keeps_its_keys),
        INDEX_TEST(exactly_one_pin_works_after_a_change),
        FALLBACK_TEST(exactly_one_pin_works_after_a_change),
        INDEX_TEST(exactly_one_so_pin_works_after_a_change),
        INDEX_TEST(exactly_one_pin_works_after_a_reset),
        FALLBACK_TEST(exactly_one_pin_works_after_a_reset),
        INDEX_TEST(a_token_gains_a_pin_or_works_without),
        INDEX_TEST(a_token_has_its_old_binding_or_the_new_one),
        FALLBACK_TEST(a_token_has_its_binding_or_none),
        INDEX_TEST(a_token_is_recovered_whole_or_not_at_all),
        INDEX_TEST(a_dead_token_makes_way_only_for_a_whole_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
