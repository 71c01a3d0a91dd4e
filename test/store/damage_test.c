/* What an application sees of a store that is read-only, newer than the code, or damaged. */
#include <sys/stat.h>

#include "base/text.h"
#include "user.h"

#define NAMED(label) YES(CKA_TOKEN), TEXT(CKA_LABEL, label)

static int setup_two_keys(void **state)
{
    setup_logged_in(state);
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(NAMED("first")));
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(NAMED("second")));
    close_module();
    return 0;
}

static int teardown_two_keys(void **state)
{
    regain_root();
    chmod(scratch_path("store"), S_IRWXU);
    return teardown_module(state);
}

static void assert_signs(const char *label)
{
    assert_key_signs(fixture.session, labelled(CKO_PRIVATE_KEY, label));
}

static CK_RV initialise_token(CK_SLOT_ID slot)
{
    CK_UTF8CHAR label[TOKEN_LABEL_SIZE];
    text_pad(label, sizeof label, "again");
    return C_InitToken(slot, PIN(SO_PIN), label);
}

static void a_read_only_store_signs_and_refuses_changes(UNUSED void **state)
{
    AUTO(bytes) before = {0};
    read_file(store_file(), &before);
    assert_int_equal(chmod(scratch_path("tpm"), 0711) | chmod(scratch_path("tpm/socket"), 0666) |
                         chmod(scratch_path("tpm/socket.ctrl"), 0666),
                     0);
    play_chip(NULL); /* the user whom root becomes may not reach a filter in the build folder */
    drop_root();
    assert_int_equal(chmod(store_file(), 0400) | chmod(scratch_path("store"), 0500), 0);

    assert_true(open_module(TOKEN_LABEL));
    assert_rv(C_Login(fixture.session, CKU_USER, PIN("a wrong PIN")), CKR_PIN_INCORRECT);
    fixture_login();
    assert_signs("first");
    assert_key_signs(fixture.session,
                     new_ec_pair(fixture.session, P256_PARAMS, NO_TEMPLATE).private_key);

    const CK_OBJECT_HANDLE key = labelled(CKO_PRIVATE_KEY, "first");
    CK_OBJECT_HANDLE made = CK_INVALID_HANDLE;
    assert_rv(C_CopyObject(fixture.session, key, NO_TEMPLATE, &made), CKR_TOKEN_WRITE_PROTECTED);
    assert_rv(C_SetAttributeValue(fixture.session, key, TEMPLATE(NO(CKA_SIGN))),
              CKR_TOKEN_WRITE_PROTECTED);
    assert_rv(C_DestroyObject(fixture.session, key), CKR_TOKEN_WRITE_PROTECTED);
    assert_signs("first");
    assert_ok(C_CloseSession(fixture.session));
    assert_rv(initialise_token(fixture.slot), CKR_TOKEN_WRITE_PROTECTED);
    assert_file_holds(store_file(), VIEW(before));
}

/* An application that saw a blank token might offer to initialise it. */
static void assert_no_blank_token_and_no_change(void)
{
    AUTO(bytes) before = {0};
    read_file(store_file(), &before);
    assert_ok(C_Initialize(NULL));
    for (CK_SLOT_ID slot = 0; slot <= 2; slot++) {
        CK_TOKEN_INFO info;
        assert_int_not_equal(C_GetTokenInfo(slot, &info), CKR_OK);
        assert_int_not_equal(initialise_token(slot), CKR_OK);
    }
    assert_rv(run_tool(COMMAND("keygen", "new", "--pin-file", pin_file(USER_PIN))),
              CKR_STORE_DAMAGED);
    assert_file_holds(store_file(), VIEW(before));
}

static void a_newer_store_is_never_initialised_again(UNUSED void **state)
{
    sql("PRAGMA user_version = 1000");
    assert_no_blank_token_and_no_change();
    assert_cause(CKR_STORE_DAMAGED, "upgrade Holdfast");
}

static void a_store_of_rubbish_is_never_initialised_again(UNUSED void **state)
{
    write_file(store_file(), view_of_string("rubbish"));
    assert_no_blank_token_and_no_change();
}

static void a_damaged_token_is_never_initialised_again(UNUSED void **state)
{
    sql("UPDATE token SET so_salt = x''");
    assert_no_blank_token_and_no_change();
}

static void a_damaged_token_leaves_the_others_working(UNUSED void **state)
{
    assert_ok(init_token("other", USER_PIN));
    sql("UPDATE token SET guard_kind = 9 WHERE slot = 2");
    assert_true(open_module(TOKEN_LABEL));
    fixture_login();
    assert_signs("first");
}

static void a_damaged_loose_index_does_not_stop_a_new_token(UNUSED void **state)
{
    sql("INSERT INTO loose_index VALUES (100, -1, x'', ''), (101, 1, x'00', '')");
    assert_ok(init_token("other", USER_PIN));
}

static void a_damaged_object_is_hidden_and_the_others_work(UNUSED void **state)
{
    static const char *const edits[] = {
        "UPDATE attribute SET content = 'text' WHERE type = 0x108 AND object",
        "UPDATE attribute SET content = 0 WHERE type = 0x103 AND object",
        "DELETE FROM attribute WHERE type = 0x100 AND object",
        "UPDATE object SET tpm_public = substr(tpm_public, 2) WHERE id",
        "UPDATE object SET tpm_private = x'' WHERE id",
        "UPDATE object SET checksum = 0 WHERE id",
    };
    AUTO(bytes) sound = {0};
    read_file(store_file(), &sound);
    for (size_t i = 0; i < LENGTH(edits); i++) {
        write_file(store_file(), VIEW(sound));
        sql("%s = (SELECT min(object) FROM attribute WHERE type = 0 AND content = 3)", edits[i]);
        assert_true(open_module(TOKEN_LABEL));
        fixture_login();
        assert_int_equal(count_labelled("first"), 1);
        assert_signs("second");
        new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(NAMED("third")));
        assert_signs("third");
        close_module();
    }
}

#define DAMAGE_TEST(test) cmocka_unit_test_setup_teardown(test, setup_two_keys, teardown_two_keys)

int main(void)
{
    const struct CMUnitTest tests[] = {
        DAMAGE_TEST(a_read_only_store_signs_and_refuses_changes),
        DAMAGE_TEST(a_newer_store_is_never_initialised_again),
        DAMAGE_TEST(a_store_of_rubbish_is_never_initialised_again),
        DAMAGE_TEST(a_damaged_token_is_never_initialised_again),
        DAMAGE_TEST(a_damaged_token_leaves_the_others_working),
        DAMAGE_TEST(a_damaged_loose_index_does_not_stop_a_new_token),
        DAMAGE_TEST(a_damaged_object_is_hidden_and_the_others_work),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
