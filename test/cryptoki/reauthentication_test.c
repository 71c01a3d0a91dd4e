/* CKA_ALWAYS_AUTHENTICATE, by the application's context login and by the module's own prompt. */
#include "cryptoki/scenes.h"

#include <stdio.h>
#include <sys/prctl.h>
#include <tss2/tss2_tpm2_types.h>
#include <unistd.h>

#include "crypto/ssh_key.h"
#include "login/host_program.h"
#include "login/lock_mark.h"
#include "tcti/tap.h"

#define RIGHT_ANSWER "echo " USER_PIN

static struct pair key;

static int setup_with_policy(void **state, const char *policy)
{
    tap_play("");
    setenv("HOLDFAST_PROMPT", policy, 1);
    setup_logged_in(state);
    use_askpass(RIGHT_ANSWER);
    key = new_ec_pair(fixture.session, P256_PARAMS,
                      TEMPLATE(YES(CKA_TOKEN), YES(CKA_ALWAYS_AUTHENTICATE), YES(CKA_DERIVE),
                               TEXT(CKA_LABEL, "work")));
    return 0;
}

static int setup_key(void **state)
{
    return setup_with_policy(state, "");
}

static int setup_prompting(void **state)
{
    return setup_with_policy(state, "always");
}

#define KEY_TEST(test) cmocka_unit_test_setup_teardown(test, setup_key, teardown_module)
#define PROMPT_TEST(test) cmocka_unit_test_setup_teardown(test, setup_prompting, teardown_module)

static void begin(void)
{
    assert_ok(C_SignInit(fixture.session, ECDSA, key.private_key));
}

static CK_RV log_in_again(const char *pin)
{
    return C_Login(fixture.session, CKU_CONTEXT_SPECIFIC, PIN(pin));
}

static CK_RV finish(void)
{
    return finish_signing(fixture.session, key.public_key);
}

static CK_RV sign(void)
{
    begin();
    return finish();
}

/* The tests with OpenSSH compare the fingerprint with ssh-keygen's. */
static void assert_asked(int times, const char *name, const char *warning)
{
    const struct chunk info = get_bytes(fixture.session, key.public_key, CKA_PUBLIC_KEY_INFO);
    struct public_key public_key;
    struct fingerprint fingerprint;
    assert_ok(public_key_from_info(VIEW(info), &public_key));
    assert_ok(ssh_fingerprint(&public_key, &fingerprint));
    char expected[1024] = "";
    for (int i = 0; i < times; i++)
        snprintf(expected + strlen(expected), sizeof expected - strlen(expected),
                 "Enter the PIN of token \"test\" to use key \"%s\". "
                 "This allows one use of the key. Fingerprint: %s "
                 "Asked by \"cryptoki_reauthentication_test\", process %d.%s\n",
                 name, fingerprint.text, getpid(), warning);
    const struct chunk asked = questions_asked();
    assert_string_equal((const char *)asked.data, expected);
}

static void one_context_login_is_good_for_one_signature(UNUSED void **state)
{
    assert_true(get_flag(fixture.session, key.private_key, CKA_ALWAYS_AUTHENTICATE));
    for (int i = 0; i < 2; i++) {
        begin();
        assert_ok(log_in_again(USER_PIN));
        assert_ok(finish());
        assert_rv(sign(), CKR_USER_NOT_LOGGED_IN);
        assert_rv(finish(), CKR_OPERATION_NOT_INITIALIZED);
    }
    assert_int_equal(state_of(fixture.session), CKS_RW_USER_FUNCTIONS);
    assert_int_equal(questions_asked().size, 0);
}

static void a_wrong_pin_is_as_if_there_had_been_no_context_login(UNUSED void **state)
{
    begin();
    assert_rv(log_in_again(WRONG_PIN), CKR_PIN_INCORRECT);
    assert_int_equal(state_of(fixture.session), CKS_RW_USER_FUNCTIONS);
    assert_true(token_info().flags & CKF_USER_PIN_COUNT_LOW);
    assert_rv(finish(), CKR_USER_NOT_LOGGED_IN);
    begin();
    assert_rv(log_in_again(WRONG_PIN), CKR_PIN_INCORRECT);
    assert_ok(log_in_again(USER_PIN));
    assert_ok(finish());
    assert_false(token_info().flags & CKF_USER_PIN_COUNT_LOW);
}

static void a_locked_pin_logs_the_user_out(UNUSED void **state)
{
    const CK_SESSION_HANDLE other = fixture_open_session(0);
    begin();
    for (int i = 0; i < 9; i++)
        assert_rv(log_in_again(WRONG_PIN), CKR_PIN_INCORRECT);
    assert_rv(log_in_again(WRONG_PIN), CKR_PIN_LOCKED);
    assert_int_equal(state_of(other), CKS_RO_PUBLIC_SESSION);
    assert_true(token_info().flags & CKF_USER_PIN_LOCKED);
    assert_rv(finish(), CKR_USER_NOT_LOGGED_IN);
    assert_false(object_exists(other, key.private_key));
}

static void a_context_login_needs_an_operation_whose_key_wants_it(UNUSED void **state)
{
    assert_rv(log_in_again(WRONG_PIN), CKR_OPERATION_NOT_INITIALIZED);
    key = new_ec_pair(fixture.session, P256_PARAMS, NO_TEMPLATE);
    begin();
    assert_ok(C_DigestInit(fixture.session, MECHANISM(CKM_SHA256)));
    assert_rv(log_in_again(WRONG_PIN), CKR_OPERATION_NOT_INITIALIZED);
    assert_ok(finish());
    assert_false(token_info().flags & CKF_USER_PIN_COUNT_LOW);
}

static void a_length_query_and_a_small_buffer_keep_the_context_login(UNUSED void **state)
{
    CK_BYTE signature[64];
    CK_ULONG size = 0;
    begin();
    assert_ok(log_in_again(USER_PIN));
    assert_ok(C_Sign(fixture.session, INPUT(MESSAGE), NULL, &size));
    size--;
    assert_rv(C_Sign(fixture.session, INPUT(MESSAGE), signature, &size), CKR_BUFFER_TOO_SMALL);
    assert_ok(finish());
}

static void a_context_login_lasts_through_many_parts(UNUSED void **state)
{
    CK_BYTE signature[64];
    begin();
    assert_ok(log_in_again(USER_PIN));
    assert_ok(C_SignUpdate(fixture.session, INPUT(MESSAGE)));
    assert_ok(C_SignFinal(fixture.session, signature, &(CK_ULONG){sizeof signature}));
    assert_ok(try_verify(fixture.session, ECDSA, key.public_key, MESSAGE, ARRAY_VIEW(signature)));
}

static void a_context_login_ends_with_an_operation_that_fails_or_is_cancelled(UNUSED void **state)
{
    for (int i = 0; i < 5; i++) {
        begin();
        assert_ok(log_in_again(USER_PIN));
        assert_ok(log_in_again(USER_PIN));
        if (i % 2)
            assert_ok(C_SessionCancel(fixture.session, CKF_SIGN));
        else
            assert_rv(C_Sign(fixture.session, INPUT(MESSAGE), NULL, NULL), CKR_ARGUMENTS_BAD);
        assert_rv(sign(), CKR_USER_NOT_LOGGED_IN);
    }
    begin();
    assert_ok(log_in_again(USER_PIN));
    assert_ok(C_Finalize(NULL));
    assert_int_equal(simulator_count_handles(TPM2_HT_LOADED_SESSION), 0);
}

static void a_context_login_is_for_its_own_session(UNUSED void **state)
{
    const CK_SESSION_HANDLE other = fixture_open_session(0);
    assert_ok(C_SignInit(other, ECDSA, key.private_key));
    begin();
    assert_ok(log_in_again(USER_PIN));
    assert_rv(finish_signing(other, key.public_key), CKR_USER_NOT_LOGGED_IN);
    assert_ok(finish());
}

static void many_sessions_may_each_hold_a_context_login(UNUSED void **state)
{
    CK_SESSION_HANDLE sessions[8];
    for (size_t i = 0; i < LENGTH(sessions); i++) {
        sessions[i] = fixture_open_session(0);
        assert_ok(C_SignInit(sessions[i], ECDSA, key.private_key));
        assert_ok(C_Login(sessions[i], CKU_CONTEXT_SPECIFIC, PIN(USER_PIN)));
    }
    for (size_t i = 0; i < LENGTH(sessions); i++)
        assert_ok(finish_signing(sessions[i], key.public_key));
}

static void decrypting_wants_a_context_login_of_its_own(UNUSED void **state)
{
    const CK_SESSION_HANDLE session = fixture.session;
    const struct pair rsa = new_rsa_pair(session, 2048, TEMPLATE(YES(CKA_ALWAYS_AUTHENTICATE)));
    CK_BYTE cipher[256];
    CK_BYTE plain[256];
    CK_ULONG size = sizeof cipher;
    assert_ok(C_EncryptInit(session, MECHANISM(CKM_RSA_PKCS), rsa.public_key));
    assert_ok(C_Encrypt(session, INPUT(MESSAGE), cipher, &size));

    assert_ok(C_DecryptInit(session, MECHANISM(CKM_RSA_PKCS), rsa.private_key));
    begin();
    assert_ok(log_in_again(USER_PIN));
    assert_rv(C_Decrypt(session, cipher, sizeof cipher, plain, &size), CKR_USER_NOT_LOGGED_IN);

    assert_ok(C_DecryptInit(session, MECHANISM(CKM_RSA_PKCS), rsa.private_key));
    assert_ok(log_in_again(USER_PIN));
    size = 1;
    assert_rv(C_Decrypt(session, cipher, sizeof cipher, plain, &size), CKR_BUFFER_TOO_SMALL);
    assert_ok(C_Decrypt(session, cipher, sizeof cipher, plain, &size));
    assert_view_equal(view_of(plain, size), MESSAGE);
    assert_ok(finish());
}

static CK_RV derive(void)
{
    struct chunk point = get_bytes(fixture.session, key.public_key, CKA_EC_POINT);
    CK_ECDH1_DERIVE_PARAMS parameters = {CKD_NULL, 0, NULL, point.size - 2, point.data + 2};
    CK_OBJECT_HANDLE derived = CK_INVALID_HANDLE;
    TRY(C_DeriveKey(fixture.session, MECHANISM_WITH(CKM_ECDH1_DERIVE, parameters), key.private_key,
                    TEMPLATE(NUMBER(CKA_CLASS, CKO_SECRET_KEY),
                             NUMBER(CKA_KEY_TYPE, CKK_GENERIC_SECRET), YES(CKA_EXTRACTABLE)),
                    &derived));
    assert_int_equal(get_bytes(fixture.session, derived, CKA_VALUE).size, 32);
    return CKR_OK;
}

static void a_call_with_no_init_step_gets_the_pin_from_the_prompt(UNUSED void **state)
{
    assert_ok(derive());
    assert_asked(1, "work", "");
    use_askpass("echo " WRONG_PIN);
    assert_rv(derive(), CKR_PIN_INCORRECT);
    use_askpass("exit 1");
    assert_rv(derive(), CKR_USER_NOT_LOGGED_IN);
    use_askpass(RIGHT_ANSWER);
    setenv("HOLDFAST_PROMPT", "never", 1);
    fixture_reload();
    fixture_login();
    key.public_key = only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY)));
    key.private_key = only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY)));
    assert_rv(derive(), CKR_USER_NOT_LOGGED_IN);
    assert_int_equal(questions_asked().size, 0);
}

static void a_key_that_is_limited_during_its_prompt_derives_nothing(UNUSED void **state)
{
    /* The tool shares the store, and needs the PIN to change a key. */
    use_askpass("echo " USER_PIN " >pin; " BUILD_FOLDER
                "/holdfast usage work sign --pin-file pin >&2; " RIGHT_ANSWER);
    assert_rv(derive(), CKR_FUNCTION_CANCELED);
}

static void a_context_login_does_not_spend_a_try_after_a_change_of_pin(UNUSED void **state)
{
    const CK_SESSION_HANDLE other = fixture_open_session(0);
    begin();
    assert_ok(log_in_again(USER_PIN));
    assert_ok(C_SignInit(other, ECDSA, key.private_key));
    assert_ok(C_Login(other, CKU_CONTEXT_SPECIFIC, PIN(USER_PIN)));
    assert_ok(C_SetPIN(fixture.session, PIN(USER_PIN), PIN("another pin")));
    tap_reset();
    assert_rv(finish_signing(other, key.public_key), CKR_USER_NOT_LOGGED_IN);
    assert_int_equal(tap_count_of(TPM2_CC_PolicySecret), 0);
    assert_ok(finish());
    assert_int_equal(tap_count_of(TPM2_CC_Sign), 1);
}

static TSS2_RC call_each_proof_expired(struct exchange *exchange)
{
    if (exchange_command_code(exchange) != TPM2_CC_Sign)
        return exchange_forward(exchange);
    exchange_refuse(exchange, TPM2_RC_EXPIRED);
    return TSS2_RC_SUCCESS;
}

static void a_proof_that_expires_is_asked_for_only_once_more(UNUSED void **state)
{
    filter_intercept(call_each_proof_expired);
    const CK_RV rv = sign();
    tap_reset();
    assert_rv(rv, CKR_DEVICE_ERROR);
    assert_asked(2, "work", "");
}

static void a_host_that_is_no_agent_ignores_the_lock_mark_and_stays_dumpable(UNUSED void **state)
{
    OWNED(store) store = NULL;
    assert_ok(store_open(scratch_path("store"), &store));
    assert_ok(lock_mark_change(store));
    assert_ok(derive());
    assert_int_equal(state_of(fixture.session), CKS_RW_USER_FUNCTIONS);
    assert_int_equal(prctl(PR_GET_DUMPABLE), 1);
}

static void a_secondary_auth_key_prompts_in_every_program(UNUSED void **state)
{
    key = new_ec_pair(fixture.session, P256_PARAMS,
                      TEMPLATE(YES(CKA_SECONDARY_AUTH), TEXT(CKA_LABEL, "work")));
    assert_false(get_flag(fixture.session, key.private_key, CKA_ALWAYS_AUTHENTICATE));
    assert_ok(sign());
    assert_asked(1, "work", "");
}

static void the_prompt_comes_once_for_each_signature(UNUSED void **state)
{
    assert_false(get_flag(fixture.session, key.private_key, CKA_ALWAYS_AUTHENTICATE));
    CK_BYTE signature[1];
    begin();
    assert_rv(log_in_again(USER_PIN), CKR_OPERATION_NOT_INITIALIZED);
    assert_ok(C_Sign(fixture.session, INPUT(MESSAGE), NULL, &(CK_ULONG){0}));
    assert_rv(C_Sign(fixture.session, INPUT(MESSAGE), signature, &(CK_ULONG){1}),
              CKR_BUFFER_TOO_SMALL);
    assert_int_equal(questions_asked().size, 0);
    assert_ok(finish());
    assert_ok(sign());
    assert_asked(2, "work", "");
}

static void a_wrong_or_declined_prompt_refuses_that_signature_alone(UNUSED void **state)
{
    use_askpass("exit 1");
    assert_rv(sign(), CKR_FUNCTION_CANCELED);
    assert_false(token_info().flags & CKF_USER_PIN_COUNT_LOW);
    use_askpass("echo " WRONG_PIN);
    assert_rv(sign(), CKR_PIN_INCORRECT);
    assert_asked(1, "work", "");
    assert_key_signs(fixture.session,
                     new_ec_pair(fixture.session, P256_PARAMS, NO_TEMPLATE).private_key);
    use_askpass(RIGHT_ANSWER);
    assert_ok(sign());
    assert_asked(1, "work", " The last PIN was wrong; 9 tries left.");
}

static void with_no_way_to_prompt_the_user_is_not_logged_in(UNUSED void **state)
{
    setenv("HOLDFAST_ASKPASS", scratch_path("missing"), 1);
    assert_rv(sign(), CKR_USER_NOT_LOGGED_IN);
}

static void a_pin_that_locks_at_the_prompt_logs_the_user_out(UNUSED void **state)
{
    use_askpass("echo " WRONG_PIN);
    for (int i = 0; i < 9; i++)
        assert_rv(sign(), CKR_PIN_INCORRECT);
    use_askpass("echo " WRONG_PIN);
    assert_rv(sign(), CKR_PIN_LOCKED);
    assert_asked(1, "work", " The last PIN was wrong; 1 try left.");
    assert_int_equal(state_of(fixture.session), CKS_RW_PUBLIC_SESSION);
}

static void the_prompt_shows_a_label_as_text_and_an_id_if_there_is_none(UNUSED void **state)
{
    assert_ok(C_SetAttributeValue(fixture.session, key.private_key,
                                  TEMPLATE(TEXT(CKA_LABEL, "$(id)\n\033[2J%s\". OK"))));
    assert_ok(sign());
    assert_asked(1, "$(id)\\x0a\\x1b[2J%s\\x22. OK", "");
    use_askpass(RIGHT_ANSWER);
    assert_ok(C_SetAttributeValue(fixture.session, key.private_key,
                                  TEMPLATE(EMPTY(CKA_LABEL), TEXT(CKA_ID, "\x01\xfe"))));
    assert_ok(sign());
    assert_asked(1, "01fe", "");
}

/* Runs this program under another name, where it reports its policy. */
static int policy_as(const char *name)
{
    const char *path = scratch_path(name);
    scratch_remove(path);
    assert_int_equal(symlink("/proc/self/exe", path), 0);
    return child_run(COMMAND(path, "policy"));
}

static void openssh_is_known_by_name_unless_the_environment_says_otherwise(UNUSED void **state)
{
    unsetenv("HOLDFAST_PROMPT");
    assert_int_equal(policy_as("ssh"), PROMPT_ALWAYS);
    assert_int_equal(policy_as("ssh-pkcs11-helper"), PROMPT_ALWAYS);
    assert_int_equal(policy_as("ssh-keygen"), PROMPT_ALWAYS);
    assert_int_equal(policy_as("sshuttle"), PROMPT_WITHOUT_INIT);
    setenv("HOLDFAST_PROMPT", "never", 1);
    assert_int_equal(policy_as("ssh"), PROMPT_NEVER);
    setenv("HOLDFAST_PROMPT", "always", 1);
    assert_int_equal(policy_as("sshuttle"), PROMPT_ALWAYS);
}

int main(int argc, UNUSED char **argv)
{
    if (argc > 1)
        return (int)host_policy_read().prompts;
    const struct CMUnitTest tests[] = {
        KEY_TEST(one_context_login_is_good_for_one_signature),
        KEY_TEST(a_wrong_pin_is_as_if_there_had_been_no_context_login),
        KEY_TEST(a_locked_pin_logs_the_user_out),
        KEY_TEST(a_context_login_needs_an_operation_whose_key_wants_it),
        KEY_TEST(a_length_query_and_a_small_buffer_keep_the_context_login),
        KEY_TEST(a_context_login_lasts_through_many_parts),
        KEY_TEST(a_context_login_ends_with_an_operation_that_fails_or_is_cancelled),
        KEY_TEST(a_context_login_is_for_its_own_session),
        KEY_TEST(many_sessions_may_each_hold_a_context_login),
        KEY_TEST(decrypting_wants_a_context_login_of_its_own),
        KEY_TEST(a_call_with_no_init_step_gets_the_pin_from_the_prompt),
        KEY_TEST(a_key_that_is_limited_during_its_prompt_derives_nothing),
        KEY_TEST(a_context_login_does_not_spend_a_try_after_a_change_of_pin),
        PROMPT_TEST(a_proof_that_expires_is_asked_for_only_once_more),
        KEY_TEST(a_host_that_is_no_agent_ignores_the_lock_mark_and_stays_dumpable),
        KEY_TEST(a_secondary_auth_key_prompts_in_every_program),
        PROMPT_TEST(the_prompt_comes_once_for_each_signature),
        PROMPT_TEST(a_wrong_or_declined_prompt_refuses_that_signature_alone),
        PROMPT_TEST(with_no_way_to_prompt_the_user_is_not_logged_in),
        PROMPT_TEST(a_pin_that_locks_at_the_prompt_logs_the_user_out),
        PROMPT_TEST(the_prompt_shows_a_label_as_text_and_an_id_if_there_is_none),
        cmocka_unit_test(openssh_is_known_by_name_unless_the_environment_says_otherwise),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
