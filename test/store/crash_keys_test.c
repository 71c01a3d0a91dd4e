/* Deaths and a full disk while keys are made, changed and deleted. */
#include "fault_injection.h"
#include "user.h"

#define PIN_FILE "--pin-file", pin_file(USER_PIN)
#define AES_VALUE view_of_string("sixteen byte key")

static int setup_keys(void **state)
{
    C_Finalize(NULL);
    setup_tpm(state);
    assert_ok(init_token(TOKEN_LABEL, USER_PIN));
    assert_true(open_module(TOKEN_LABEL));
    fixture_login();
    new_ec_pair(fixture.session, P256_PARAMS,
                TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "bystander")));
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "old")));
    new_secret_key(fixture.session, CKK_AES, AES_VALUE,
                   TEMPLATE(YES(CKA_TOKEN), YES(CKA_EXTRACTABLE), TEXT(CKA_LABEL, "aes")));
    close_module();
    return 0;
}

static void log_in(void)
{
    assert_true(open_module(TOKEN_LABEL));
    fixture_login();
}

/* Fails on half a pair, and on one that does not sign. */
static bool has_pair(const char *label)
{
    const size_t halves = count_labelled(label);
    if (halves == 0)
        return false;
    assert_int_equal(halves, 2);
    assert_key_signs(fixture.session, labelled(CKO_PRIVATE_KEY, label));
    return true;
}

static void inspect(void)
{
    log_in();
    assert_true(has_pair("bystander"));
    assert_int_equal(sql("SELECT integrity_check = 'ok' FROM pragma_integrity_check"), 1);
}

static bool has_new_pair(void)
{
    inspect();
    const bool made = has_pair("new");
    close_module();
    return made;
}

static CK_RV keygen(void)
{
    return run_tool(COMMAND("keygen", "new", PIN_FILE));
}

static void keygen_gives_a_whole_pair_or_none(UNUSED void **state)
{
    assert_survives_mishaps((struct scenario){.act = keygen, .happened = has_new_pair});
}

static CK_RV generate_pair(void)
{
    CK_OBJECT_HANDLE halves[2];
    log_in();
    return C_GenerateKeyPair(
        fixture.session, MECHANISM(CKM_EC_KEY_PAIR_GEN),
        TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "new"), BYTES(CKA_EC_PARAMS, P256_PARAMS)),
        TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "new")), &halves[0], &halves[1]);
}

static void generating_gives_a_whole_pair_or_none(UNUSED void **state)
{
    assert_survives_mishaps((struct scenario){.act = generate_pair, .happened = has_new_pair});
}

static CK_RV import(void)
{
    return run_tool(COMMAND("import", scratch_path("key.pem"), "--label", "new", PIN_FILE));
}

static void import_gives_a_whole_pair_or_none(UNUSED void **state)
{
    assert_int_equal(child_run(COMMAND("openssl", "ecparam", "-genkey", "-name", "prime256v1",
                                       "-out", scratch_path("key.pem"))),
                     0);
    assert_survives_mishaps((struct scenario){.act = import, .happened = has_new_pair});
}

static CK_RV rename_pair(void)
{
    return run_tool(COMMAND("rename", "old", "new", PIN_FILE));
}

static bool pair_is_renamed(void)
{
    inspect();
    const bool renamed = has_pair("new");
    assert_int_not_equal(has_pair("old"), renamed);
    close_module();
    return renamed;
}

static void both_halves_are_renamed_or_neither(UNUSED void **state)
{
    assert_survives_mishaps((struct scenario){.act = rename_pair, .happened = pair_is_renamed});
}

static CK_RV delete_pair(void)
{
    return run_tool(COMMAND("delete", "old", "--yes"));
}

static bool pair_is_gone(void)
{
    inspect();
    const bool gone = !has_pair("old");
    close_module();
    return gone;
}

static void both_halves_are_deleted_or_neither(UNUSED void **state)
{
    assert_survives_mishaps((struct scenario){.act = delete_pair, .happened = pair_is_gone});
}

static CK_RV make_unextractable(void)
{
    log_in();
    return C_SetAttributeValue(fixture.session, labelled(CKO_SECRET_KEY, "aes"),
                               TEMPLATE(NO(CKA_EXTRACTABLE), NO(CKA_DECRYPT)));
}

static bool is_unextractable(void)
{
    inspect();
    const CK_OBJECT_HANDLE key = labelled(CKO_SECRET_KEY, "aes");
    const bool extractable = get_flag(fixture.session, key, CKA_EXTRACTABLE);
    assert_int_equal(get_flag(fixture.session, key, CKA_DECRYPT), extractable);
    struct chunk content = {0};
    assert_rv(try_get(fixture.session, key, CKA_VALUE, &content),
              extractable ? CKR_OK : CKR_ATTRIBUTE_SENSITIVE);

    uint8_t block[16] = {0};
    CK_ULONG size = sizeof block;
    assert_ok(C_EncryptInit(fixture.session, MECHANISM(CKM_AES_ECB), key));
    assert_ok(C_Encrypt(fixture.session, block, sizeof block, block, &size));
    assert_memory_equal(block, get_bytes(fixture.session, key, CKA_CHECK_VALUE).data, 3);
    close_module();
    return !extractable;
}

static void all_attributes_are_set_or_none(UNUSED void **state)
{
    assert_survives_mishaps(
        (struct scenario){.act = make_unextractable, .happened = is_unextractable});
}

#define KEYS_TEST(test) cmocka_unit_test_setup_teardown(test, setup_keys, teardown_module)

int main(void)
{
    const struct CMUnitTest tests[] = {
        KEYS_TEST(keygen_gives_a_whole_pair_or_none),
        KEYS_TEST(generating_gives_a_whole_pair_or_none),
        KEYS_TEST(import_gives_a_whole_pair_or_none),
        KEYS_TEST(both_halves_are_renamed_or_neither),
        KEYS_TEST(both_halves_are_deleted_or_neither),
        KEYS_TEST(all_attributes_are_set_or_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
