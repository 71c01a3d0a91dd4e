/*
 * A store of each format, with the TPM that made it. People have such stores: if this test fails,
 * mend the code, and leave the files in format-N/ as they are.
 */
#include <stdio.h>
#include <sys/stat.h>
#include <tss2/tss2_tpm2_types.h>

#include "frozen.h"
#include "token/admin.h"

struct frozen_token {
    const char *label;
    const char *traits;
    enum guard_kind guard;
    const char *escrow_key;
};

static int format;

/* The path lasts until the next call. */
static const char *frozen(const char *name)
{
    static char path[PATH_MAX];
    snprintf(path, sizeof path, SOURCE_FOLDER "/test/store/format-%d/%s", format, name);
    return path;
}

static void copy_file(const char *from, const char *to)
{
    AUTO(bytes) content = {0};
    read_file(from, &content);
    write_file(to, VIEW(content));
}

static int thaw(void **state)
{
    C_Finalize(NULL);
    setup_tpm(state);
    simulator_stop();
    copy_file(frozen("tpm2-00.permall"), scratch_path("tpm/tpm2-00.permall"));
    simulator_power_on();
    assert_int_equal(mkdir(scratch_path("store"), S_IRWXU), 0);
    copy_file(frozen("holdfast.sqlite3"), store_file());
    boot_as_frozen();
    return setenv("HOLDFAST_PCR_SIGNATURE", frozen("pcr-signature.json"), 1);
}

static CK_OBJECT_HANDLE secret_key(const char *label)
{
    return labelled(CKO_SECRET_KEY, label);
}

static void assert_attribute(CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type, struct view expected)
{
    const struct chunk found = get_bytes(fixture.session, object, type);
    assert_view_equal(VIEW(found), expected);
}

static void assert_hex(struct chunk found, const char *digits)
{
    const struct chunk expected = chunk_from_hex(digits);
    assert_view_equal(VIEW(found), VIEW(expected));
}

static void assert_pair_signs(const char *label)
{
    const CK_OBJECT_HANDLE key = labelled(CKO_PRIVATE_KEY, label);
    assert_key_signs(fixture.session, key);
    const struct chunk info = get_bytes(fixture.session, key, CKA_PUBLIC_KEY_INFO);
    assert_attribute(labelled(CKO_PUBLIC_KEY, label), CKA_PUBLIC_KEY_INFO, VIEW(info));
}

static void use_pairs(void)
{
    assert_pair_signs("p256");
    assert_pair_signs("rsa");
    assert_pair_signs("extractable");
    assert_key_signs(fixture.session, labelled(CKO_PRIVATE_KEY, "imported"));
    assert_true(get_flag(fixture.session, labelled(CKO_PRIVATE_KEY, "p256"), CKA_LOCAL));
    assert_in_range(
        get_bytes(fixture.session, labelled(CKO_PRIVATE_KEY, "extractable"), CKA_VALUE).size, 24,
        32);
}

static void use_secrets(void)
{
    assert_hex(encrypt_block(secret_key("aes")), AES_CIPHER);
    assert_hex(get_bytes(fixture.session, secret_key("readable aes"), CKA_VALUE), AES_KEY);
    assert_hex(hmac_message(secret_key("hmac")), HMAC_TAG);
    assert_hex(hmac_message(secret_key("sealed")), HMAC_TAG);
    const struct chunk block = encrypt_block(secret_key("generated aes"));
    assert_attribute(labelled(CKO_DATA, "generated aes"), CKA_VALUE, VIEW(block));
}

static void use_templates_and_trust(void)
{
    const CK_OBJECT_HANDLE untrusted =
        only_match(fixture.session,
                   TEMPLATE(MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_AES_ECB, CKM_AES_KEY_WRAP),
                            NESTED(CKA_UNWRAP_TEMPLATE, YES(CKA_SENSITIVE),
                                   NESTED(CKA_WRAP_TEMPLATE, NUMBER(CKA_KEY_TYPE, CKK_AES)))));
    CK_MECHANISM *wrap = MECHANISM(CKM_AES_KEY_WRAP);
    uint8_t wrapped[24];
    CK_ULONG size = sizeof wrapped;
    assert_rv(C_WrapKey(fixture.session, wrap, untrusted, secret_key("guarded"), wrapped, &size),
              CKR_KEY_NOT_WRAPPABLE);
    assert_ok(C_WrapKey(fixture.session, wrap, secret_key("trusted"), secret_key("guarded"),
                        wrapped, &size));

    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    assert_ok(C_UnwrapKey(
        fixture.session, wrap, untrusted, wrapped, size,
        TEMPLATE(NUMBER(CKA_CLASS, CKO_SECRET_KEY), NUMBER(CKA_KEY_TYPE, CKK_AES)), &key));
    assert_true(get_flag(fixture.session, key, CKA_SENSITIVE));
    assert_hex(encrypt_block(key), AES_CIPHER);
}

static void use_reauthenticating_keys(void)
{
    const CK_OBJECT_HANDLE key = labelled(CKO_PRIVATE_KEY, "always");
    uint8_t signature[64];
    CK_ULONG size = sizeof signature;
    assert_ok(C_SignInit(fixture.session, MECHANISM(CKM_ECDSA_SHA256), key));
    assert_ok(C_Login(fixture.session, CKU_CONTEXT_SPECIFIC, PIN(USER_PIN)));
    assert_ok(C_Sign(fixture.session, (CK_BYTE *)MESSAGE.data, MESSAGE.size, signature, &size));
    EVP_PKEY *public_key = openssl_public_key(fixture.session, key);
    assert_true(openssl_verifies(public_key, "SHA256", MESSAGE, ARRAY_VIEW(signature)));
    EVP_PKEY_free(public_key);

    const char *askpass = scratch_path("askpass");
    write_file(askpass, view_of_string("#!/bin/sh\necho " USER_PIN "\n"));
    assert_int_equal(chmod(askpass, S_IRWXU) | setenv("HOLDFAST_ASKPASS", askpass, 1), 0);
    assert_pair_signs("secondary");
    if (format == 1)
        return;
    assert_pair_signs("window");
    assert_int_equal(setenv("HOLDFAST_ASKPASS", "false", 1), 0);
    assert_pair_signs("window");
    assert_int_equal(
        get_number(fixture.session, labelled(CKO_PRIVATE_KEY, "window"), CKA_HOLDFAST_PIN_WINDOW),
        PIN_WINDOW);
}

static void every_object_works(void **state)
{
    const struct frozen_token *token = *state;
    play_chip(token->traits);
    assert_true(open_module(token->label));
    assert_pair_signs("open");
    assert_attribute(labelled(CKO_DATA, ODD_LABEL), CKA_VALUE, MESSAGE);
    if (token->guard != GUARD_NONE) {
        assert_int_equal(count_labelled("private data"), 0);
        fixture_login();
        use_reauthenticating_keys();
    }
    assert_attribute(labelled(CKO_DATA, "private data"), CKA_VALUE, MESSAGE);
    use_pairs();
    use_secrets();
    use_templates_and_trust();
}

static void the_token_can_be_changed(void **state)
{
    const struct frozen_token *token = *state;
    play_chip(token->traits);
    assert_true(open_module(token->label));
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_ok(C_InitPIN(fixture.session, PIN("reset PIN")));
    assert_ok(C_Logout(fixture.session));
    assert_ok(C_SetPIN(fixture.session, PIN("reset PIN"), PIN(USER_PIN)));
    fixture_login();
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "new")));
    assert_pair_signs("new");
    if (token->guard == GUARD_UNSET)
        return;
    assert_ok(C_SetAttributeValue(fixture.session, labelled(CKO_PRIVATE_KEY, "p256"),
                                  TEMPLATE(NO(CKA_DERIVE))));
    assert_pair_signs("p256");
    if (token->guard != GUARD_NONE)
        use_reauthenticating_keys();
}

static void every_object_is_recovered_on_another_tpm(void **state)
{
    const struct frozen_token *token = *state;
    copy_file(store_file(), scratch_path("backup"));
    simulator_start();
    scratch_new_store();
    assert_ok(
        run_tool(COMMAND("recover", scratch_path("backup"), "--so-pin-file", pin_file(SO_PIN),
                         "--escrow-key", frozen(token->escrow_key),
                         token->guard == GUARD_NONE ? NULL : "--pin-file", pin_file(USER_PIN))));
    every_object_works(state);
}

static void it_is_shut_in_another_state_until_it_is_bound_anew(void **state)
{
    const struct frozen_token *token = *state;
    simulator_extend(7);
    assert_rv(
        run_tool(COMMAND("csr", "p256", "--token", token->label, "--pin-file", pin_file(USER_PIN))),
        CKR_WRONG_BOOT_STATE);
    assert_ok(
        run_tool(COMMAND("bind", "--token", token->label, "--so-pin-file", pin_file(SO_PIN))));
    every_object_works(state);
}

static CK_RV bind(const char *label)
{
    return run_tool(
        COMMAND("bind", "--token", label, "--pcrs", "7", "--so-pin-file", pin_file(SO_PIN)));
}

static void the_token_can_be_bound(void **state)
{
    const struct frozen_token *token = *state;
    play_chip(token->traits);
    assert_ok(bind(token->label));
    every_object_works(state);
}

/* Format 1 has no envelope over these columns. */
static void the_root_secret_is_sealed_to_no_edited_guard(UNUSED void **state)
{
#define FROM(label, columns) \
    "(" columns ") = (SELECT " columns " FROM token WHERE label = '" label "')"
#define EDIT(assignments) "UPDATE token SET " assignments " WHERE label = 'fallback'"
    static const char *const edits[] = {
        EDIT("guard_kind = 1"),
        EDIT(FROM("no pin", "guard_kind, root_public, root_private")),
        EDIT(FROM("index", "guard_kind, guard_index, admin_public, admin_private")),
    };
    for (size_t i = 0; i < LENGTH(edits); i++) {
        copy_file(frozen("holdfast.sqlite3"), store_file());
        sql("%s", edits[i]);
        assert_int_not_equal(bind("fallback"), CKR_OK);
        assert_int_equal(sql("PRAGMA user_version"), format);
    }
}

static void the_recovery_code_is_known_for_one(UNUSED void **state)
{
    assert_true(open_module("code"));
    assert_ok(C_Login(fixture.session, CKU_SO, PIN("0123456789ABCDEF0123456789ABCDEF")));
}

static void what_other_programs_made_works(UNUSED void **state)
{
    assert_true(open_module("index"));
    fixture_login();
    assert_pair_signs("foreign");
    assert_pair_signs("p384");
    const struct chunk id = get_bytes(fixture.session, labelled(CKO_PRIVATE_KEY, "p384"), CKA_ID);
    assert_attribute(labelled(CKO_CERTIFICATE, "p384"), CKA_ID, VIEW(id));
    assert_true(get_flag(fixture.session, labelled(CKO_CERTIFICATE, "p384"), CKA_TRUSTED));
}

static void the_loose_index_is_freed(UNUSED void **state)
{
    OWNED(store) store = NULL;
    assert_ok(store_open(scratch_path("store"), &store));
    const int64_t guards = sql("SELECT count(*) FROM token WHERE guard_kind = 2");
    assert_int_equal(simulator_count_handles(TPM2_HT_NV_INDEX), guards + 1);
    assert_ok(token_free_unowned_indices(store));
    assert_int_equal(simulator_count_handles(TPM2_HT_NV_INDEX), guards);
}

static void the_store_has_every_kind_of_row(UNUSED void **state)
{
    assert_int_equal(sql("PRAGMA user_version"), format);
    assert_int_equal(sql("SELECT count(DISTINCT guard_kind) FROM token"), 4);
    assert_int_equal(sql("SELECT count(DISTINCT kind) FROM attribute"), 5);
    assert_int_equal(sql("SELECT count(DISTINCT content) FROM attribute WHERE type = 0"), 5);
    assert_int_equal(sql("SELECT count(*) FROM parent"), 1);
}

#define FROZEN_TEST(test) cmocka_unit_test_setup_teardown(test, thaw, teardown_module)
/* clang-format off */
#define ON_TOKEN(test, token) {#test "_on_" #token, test, thaw, teardown_module, &(token)}
/* clang-format on */

int main(void)
{
    struct frozen_token unset = {"unset", .guard = GUARD_UNSET};
    struct frozen_token no_pin = {"no pin", .guard = GUARD_NONE};
    struct frozen_token nv_index = {"index", .guard = GUARD_INDEX};
    struct frozen_token fallback = {"fallback", LESSER_CHIP, .guard = GUARD_OBJECT};
    struct frozen_token escrow = {"escrow", NULL, GUARD_INDEX, "escrow-p256.der"};
    struct frozen_token bound = {"bound", .guard = GUARD_INDEX};
    struct frozen_token bound_no_pin = {"bound no pin", NULL, GUARD_NONE, "escrow-rsa.der"};
    const struct CMUnitTest tests[] = {
        FROZEN_TEST(the_store_has_every_kind_of_row),
        ON_TOKEN(every_object_works, nv_index),
        ON_TOKEN(every_object_works, no_pin),
        ON_TOKEN(every_object_works, fallback),
        ON_TOKEN(the_token_can_be_changed, nv_index),
        ON_TOKEN(the_token_can_be_changed, no_pin),
        ON_TOKEN(the_token_can_be_changed, fallback),
        ON_TOKEN(the_token_can_be_changed, unset),
        FROZEN_TEST(what_other_programs_made_works),
        FROZEN_TEST(the_loose_index_is_freed),
        ON_TOKEN(the_token_can_be_bound, nv_index),
        ON_TOKEN(the_token_can_be_bound, no_pin),
        ON_TOKEN(the_token_can_be_bound, fallback),
        FROZEN_TEST(the_root_secret_is_sealed_to_no_edited_guard),
    };
    const struct CMUnitTest since_2[] = {
        ON_TOKEN(every_object_works, escrow),
        ON_TOKEN(every_object_works, bound),
        ON_TOKEN(every_object_works, bound_no_pin),
        ON_TOKEN(the_token_can_be_changed, escrow),
        ON_TOKEN(the_token_can_be_changed, bound),
        ON_TOKEN(the_token_can_be_changed, bound_no_pin),
        ON_TOKEN(every_object_is_recovered_on_another_tpm, escrow),
        ON_TOKEN(every_object_is_recovered_on_another_tpm, bound_no_pin),
        ON_TOKEN(it_is_shut_in_another_state_until_it_is_bound_anew, bound),
        ON_TOKEN(it_is_shut_in_another_state_until_it_is_bound_anew, bound_no_pin),
        FROZEN_TEST(the_recovery_code_is_known_for_one),
    };
    format = 1;
    const int failed = cmocka_run_group_tests_name("format 1", tests, NULL, NULL);
    format = 2;
    return failed + cmocka_run_group_tests_name("format 2", tests, NULL, NULL) +
           cmocka_run_group_tests(since_2, NULL, NULL);
}
