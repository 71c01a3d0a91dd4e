/* Makes a store with every kind of token and object, and copies it and its TPM into a folder. */
#include <openssl/ec.h>
#include <stdio.h>

#include "base/text.h"
#include "frozen.h"
#include "token/admin.h"

#define NAMED(label) YES(CKA_TOKEN), TEXT(CKA_LABEL, label)

static const char *destination;

static void add_data(const char *label, bool private, struct view content)
{
    new_object(fixture.session, TEMPLATE(NAMED(label), NUMBER(CKA_CLASS, CKO_DATA),
                                         FLAG(CKA_PRIVATE, private), BYTES(CKA_VALUE, content)));
}

static void add_pairs(void)
{
    const CK_SESSION_HANDLE session = fixture.session;
    new_ec_pair(session, P256_PARAMS, TEMPLATE(NAMED("p256")));
    new_ec_pair(session, P256_PARAMS, TEMPLATE(NAMED("open"), NO(CKA_PRIVATE)));
    new_ec_pair(session, P256_PARAMS,
                TEMPLATE(NAMED("extractable"), YES(CKA_EXTRACTABLE), NO(CKA_SENSITIVE)));
    new_rsa_pair(session, 2048, TEMPLATE(NAMED("rsa")));
    EVP_PKEY *key = EVP_EC_gen("P-256");
    assert_non_null(key);
    new_private_key_from(session, key, TEMPLATE(NAMED("imported")));
    EVP_PKEY_free(key);
}

/* Nobody knows a generated key's value, so what it computed on this day is kept beside it. */
static void add_secrets(void)
{
    const CK_SESSION_HANDLE session = fixture.session;
    const struct chunk aes = chunk_from_hex(AES_KEY);
    new_secret_key(session, CKK_AES, VIEW(aes), TEMPLATE(NAMED("aes")));
    new_secret_key(session, CKK_AES, VIEW(aes),
                   TEMPLATE(NAMED("readable aes"), YES(CKA_EXTRACTABLE)));
    new_secret_key(session, CKK_GENERIC_SECRET, HMAC_KEY, TEMPLATE(NAMED("hmac")));
    new_secret_key(session, CKK_GENERIC_SECRET, HMAC_KEY,
                   TEMPLATE(NAMED("sealed"), YES(CKA_DERIVE)));
    const struct chunk block =
        encrypt_block(new_aes_key(session, 32, TEMPLATE(NAMED("generated aes"))));
    add_data("generated aes", true, VIEW(block));

    new_secret_key(session, CKK_AES, VIEW(aes),
                   TEMPLATE(NAMED("templates"), YES(CKA_WRAP), YES(CKA_UNWRAP),
                            MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_AES_ECB, CKM_AES_KEY_WRAP),
                            NESTED(CKA_UNWRAP_TEMPLATE, YES(CKA_SENSITIVE),
                                   NESTED(CKA_WRAP_TEMPLATE, NUMBER(CKA_KEY_TYPE, CKK_AES)))));
    new_secret_key(session, CKK_AES, VIEW(aes),
                   TEMPLATE(NAMED("guarded"), YES(CKA_EXTRACTABLE), YES(CKA_SENSITIVE),
                            YES(CKA_WRAP_WITH_TRUSTED)));
    new_secret_key(session, CKK_AES, VIEW(aes),
                   TEMPLATE(NAMED("trusted"), NO(CKA_PRIVATE), YES(CKA_WRAP)));
}

static void fill_token(const char *label, const char *pin)
{
    assert_true(open_module(label));
    if (pin) {
        fixture_login();
        new_ec_pair(fixture.session, P256_PARAMS,
                    TEMPLATE(NAMED("always"), YES(CKA_ALWAYS_AUTHENTICATE)));
        new_ec_pair(fixture.session, P256_PARAMS,
                    TEMPLATE(NAMED("secondary"), YES(CKA_SECONDARY_AUTH)));
        new_ec_pair(fixture.session, P256_PARAMS,
                    TEMPLATE(NAMED("window"), NUMBER(CKA_HOLDFAST_PIN_WINDOW, PIN_WINDOW)));
    }
    add_pairs();
    add_secrets();
    add_data(ODD_LABEL, false, MESSAGE);
    add_data("private data", true, MESSAGE);
    if (pin)
        assert_ok(C_Logout(fixture.session));
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_ok(C_SetAttributeValue(fixture.session, labelled(CKO_SECRET_KEY, "trusted"),
                                  TEMPLATE(YES(CKA_TRUSTED))));
    close_module();
}

static void add_plain_token(const char *label, const char *pin)
{
    assert_ok(init_token(label, pin));
    fill_token(label, pin);
}

#define INIT(label, ...) \
    assert_ok(run_tool(  \
        COMMAND("init", "--label", label, "--so-pin-file", pin_file(SO_PIN), __VA_ARGS__)))

static void add_tokens_with_escrow_and_binding(void)
{
    static const char script[] = SOURCE_FOLDER "/test/store/freeze-keys";
    boot_as_frozen();
    RUN(script, scratch_path(""));
    assert_int_equal(setenv("HOLDFAST_PCR_SIGNATURE", scratch_path("pcr-signature.json"), 1), 0);
    INIT("escrow", "--pin-file", pin_file(USER_PIN), "--escrow", scratch_path("escrow-p256.pub"));
    fill_token("escrow", USER_PIN);
    INIT("bound", "--pin-file", pin_file(USER_PIN), "--pcrs", "7", "--pcr-key",
         scratch_path("pcr.pub"));
    fill_token("bound", USER_PIN);
    INIT("bound no pin", "--no-pin", "--pcrs", "7", "--escrow", scratch_path("escrow-rsa.pub"));
    fill_token("bound no pin", NULL);
}

static void add_token_with_a_recovery_code(void)
{
    OWNED(store) store = NULL;
    OWNED(token) token = NULL;
    const struct token_plan plan = {.label = "code",
                                    .so_pin = view_of_string(RECOVERY_CODE),
                                    .so_pin_is_code = true,
                                    .user_pin = &(struct view){0}};
    assert_ok(store_open(scratch_path("store"), &store));
    assert_ok(token_create(store, &plan, &token));
}

static void add_token_with_no_user_pin_yet(void)
{
    CK_UTF8CHAR label[TOKEN_LABEL_SIZE];
    text_pad(label, sizeof label, "unset");
    assert_ok(C_Initialize(NULL));
    CK_ULONG length = 1;
    assert_ok(C_GetSlotList(CK_TRUE, &fixture.slot, &length));
    assert_ok(C_InitToken(fixture.slot, PIN(SO_PIN), label));
    close_module();
}

static void add_what_needs_other_programs(void)
{
    static const char script[] = SOURCE_FOLDER "/test/store/freeze-foreign";
    static const char tool[] = BUILD_FOLDER "/holdfast";
    assert_int_equal(child_run(COMMAND(script, tool, pin_file(USER_PIN), scratch_path(""))), 0);
}

static void trust_the_certificate(void)
{
    assert_true(open_module("index"));
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_ok(C_SetAttributeValue(fixture.session, labelled(CKO_CERTIFICATE, "p384"),
                                  TEMPLATE(YES(CKA_TRUSTED))));
    close_module();
}

static void leave_a_loose_index(void)
{
    assert_ok(init_token("deleted", USER_PIN));
    OWNED(store) store = NULL;
    AUTO(ids) slots = {0};
    struct token_record token;
    assert_ok(store_open(scratch_path("store"), &store));
    assert_ok(store_slots(store, &slots));
    assert_ok(store_token_load(store, slots.items[slots.size - 1], &token));
    assert_ok(store_token_delete(store, token.id));
}

static void freeze(UNUSED void **state)
{
    add_token_with_no_user_pin_yet();
    add_plain_token("index", USER_PIN);
    add_what_needs_other_programs();
    trust_the_certificate();
    add_plain_token("no pin", NULL);
    add_tokens_with_escrow_and_binding();
    add_token_with_a_recovery_code();
    play_chip(LESSER_CHIP);
    add_plain_token("fallback", USER_PIN);
    play_chip(NULL);
    leave_a_loose_index();

    /* The recorded TCTIs name this run's scratch folder. */
    sql("UPDATE token SET tcti = 'swtpm:path=/dev/null/tpm';"
        "UPDATE loose_index SET tcti = 'swtpm:path=/dev/null/tpm'; VACUUM");
    simulator_restart();
    RUN("install", "-m", "644", "-D", "-t", destination, store_file(),
        scratch_path("tpm/tpm2-00.permall"), scratch_path("escrow-p256.der"),
        scratch_path("escrow-rsa.der"), scratch_path("pcr-signature.json"));
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fprintf(stderr, "usage: store-freeze FOLDER\n");
        return 2;
    }
    destination = argv[1];
    const struct CMUnitTest tests[] = {TPM_TEST(freeze)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
