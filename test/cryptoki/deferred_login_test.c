/* A deferred login as Cryptoki shows it. This program runs under the name of the agent's helper. */
#include "cryptoki/scenes.h"

#include <sys/prctl.h>
#include <unistd.h>

#include "login/host_program.h"
#include "login/lock_mark.h"
#include "token/deferred_login.h"
#include "token/pins.h"

static struct pair key;

static CK_RV log_in(const char *pin)
{
    return C_Login(fixture.session, CKU_USER, PIN(pin));
}

static void find_key(void)
{
    key.public_key = only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY)));
    key.private_key = only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY)));
}

static int setup_deferred(void **state)
{
    setup_logged_in(state);
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN)));
    use_askpass("echo " USER_PIN);
    fixture_reload();
    assert_ok(log_in(DEFERRED_LOGIN_PIN));
    find_key();
    return 0;
}

#define DEFERRED_TEST(test) cmocka_unit_test_setup_teardown(test, setup_deferred, teardown_module)

static CK_RV sign(void)
{
    assert_ok(C_SignInit(fixture.session, ECDSA, key.private_key));
    return finish_signing(fixture.session, key.public_key);
}

static void it_counts_as_a_login_until_a_logout_or_the_last_session(UNUSED void **state)
{
    assert_int_equal(state_of(fixture.session), CKS_RW_USER_FUNCTIONS);
    assert_rv(log_in(WRONG_PIN), CKR_USER_ALREADY_LOGGED_IN);
    assert_ok(C_Logout(fixture.session));
    assert_int_equal(state_of(fixture.session), CKS_RW_PUBLIC_SESSION);
    assert_false(object_exists(fixture.session, key.private_key));
    assert_rv(C_Logout(fixture.session), CKR_USER_NOT_LOGGED_IN);

    assert_ok(log_in(DEFERRED_LOGIN_PIN));
    assert_ok(C_CloseSession(fixture.session));
    assert_int_equal(state_of(fixture_open_session(0)), CKS_RO_PUBLIC_SESSION);
    assert_int_equal(questions_asked().size, 0);
}

static void nothing_can_be_changed_before_the_pin(UNUSED void **state)
{
    assert_rv(C_DestroyObject(fixture.session, key.private_key), CKR_SESSION_READ_ONLY);
    assert_rv(C_SetAttributeValue(fixture.session, key.private_key, TEMPLATE(TEXT(CKA_LABEL, "x"))),
              CKR_SESSION_READ_ONLY);
    assert_ok(sign());
    assert_ok(C_DestroyObject(fixture.session, key.private_key));
}

static void bind_to_pcr_7(void)
{
    OWNED(store) store = NULL;
    OWNED(token) token = NULL;
    struct tpm_binding binding;
    assert_ok(store_open(scratch_path("store"), &store));
    assert_ok(token_open(store, (int64_t)fixture.slot, &token));
    assert_ok(token_login(token, CKU_SO, view_of_string(SO_PIN)));
    assert_ok(tpm_binding_create(token_access(token).tpm, 1U << 7, NULL, &binding));
    assert_ok(token_bind(token, &binding));
}

static void in_a_wrong_boot_state_keys_are_listed_and_no_pin_is_asked_for(UNUSED void **state)
{
    bind_to_pcr_7();
    RUN("tpm2_pcrextend",
        "7:sha256=0000000000000000000000000000000000000000000000000000000000000001");
    const char *const pins[] = {DEFERRED_LOGIN_PIN, USER_PIN};
    for (size_t i = 0; i < LENGTH(pins); i++) {
        fixture_reload();
        assert_ok(log_in(pins[i]));
        find_key();
        assert_rv(sign(), CKR_WRONG_BOOT_STATE);
    }
    assert_int_equal(questions_asked().size, 0);
    bind_to_pcr_7();
    assert_ok(sign());
}

static void change_mark(void)
{
    OWNED(store) store = NULL;
    assert_ok(store_open(scratch_path("store"), &store));
    assert_ok(lock_mark_change(store));
}

/* Signs, and says whether that took a question. */
static bool signing_asks(void)
{
    use_askpass("echo " USER_PIN);
    assert_ok(sign());
    return questions_asked().size > 0;
}

static void each_change_of_the_mark_brings_the_question_back(UNUSED void **state)
{
    for (int round = 0; round < 3; round++) {
        assert_true(signing_asks());
        assert_false(signing_asks());
        change_mark();
    }
    assert_true(signing_asks());
    assert_ok(C_SignInit(fixture.session, ECDSA, key.private_key));
    change_mark();
    use_askpass("exit 1");
    assert_rv(finish_signing(fixture.session, key.public_key), CKR_FUNCTION_CANCELED);
}

static void a_lock_ends_a_window_and_a_pin_asked_for_before_it_opens_nothing(UNUSED void **state)
{
    assert_ok(sign());
    const struct pair ordinary = key;
    key = new_ec_pair(
        fixture.session, P256_PARAMS,
        TEMPLATE(YES(CKA_TOKEN), YES(CKA_SECONDARY_AUTH), NUMBER(CKA_HOLDFAST_PIN_WINDOW, 600)));
    const struct pair pairs[] = {key, ordinary};
    for (size_t i = 0; i < LENGTH(pairs); i++) {
        key = pairs[i];
        change_mark();
        use_askpass("touch -d 1990-01-01 store/*.lock-mark; echo " USER_PIN);
        assert_ok(sign());
        assert_true(signing_asks());
        assert_false(signing_asks());
        change_mark();
        assert_true(signing_asks());
    }
}

static void an_agent_that_may_not_prompt_is_logged_out_by_a_lock(UNUSED void **state)
{
    setenv("HOLDFAST_PROMPT", "never", 1);
    fixture_reload();
    assert_ok(log_in(USER_PIN));
    unsetenv("HOLDFAST_PROMPT");
    find_key();
    assert_false(signing_asks());
    assert_ok(C_SignInit(fixture.session, ECDSA, key.private_key));
    change_mark();
    assert_rv(finish_signing(fixture.session, key.public_key), CKR_USER_NOT_LOGGED_IN);
    assert_int_equal(state_of(fixture.session), CKS_RW_PUBLIC_SESSION);
}

static void a_length_query_or_bad_input_asks_nothing(UNUSED void **state)
{
    CK_BYTE data[512] = {0};
    CK_ULONG size = 0;
    assert_ok(sign());
    const struct pair rsa = new_rsa_pair(fixture.session, 2048, TEMPLATE(YES(CKA_TOKEN)));
    change_mark();
    use_askpass("exit 1");
    assert_ok(C_SignInit(fixture.session, MECHANISM(CKM_ECDSA), key.private_key));
    assert_ok(C_Sign(fixture.session, data, 32, NULL, &size));
    assert_rv(C_Sign(fixture.session, data, 0, data, &size), CKR_DATA_LEN_RANGE);
    size = sizeof data;
    assert_ok(C_SignInit(fixture.session, MECHANISM(CKM_RSA_PKCS), rsa.private_key));
    assert_rv(C_Sign(fixture.session, data, 250, data, &size), CKR_DATA_LEN_RANGE);
    assert_int_equal(questions_asked().size, 0);
}

static void the_helper_is_closed_to_other_programs(UNUSED void **state)
{
    assert_int_equal(prctl(PR_SET_DUMPABLE, 1), 0);
    fixture_reload();
    assert_int_equal(prctl(PR_GET_DUMPABLE), 0);
}

int main(void)
{
    if (!host_is_agent()) {
        const char *helper = scratch_path("ssh-pkcs11-helper");
        return symlink("/proc/self/exe", helper) == 0 ? child_run(COMMAND(helper)) : 1;
    }
    const struct CMUnitTest tests[] = {
        DEFERRED_TEST(it_counts_as_a_login_until_a_logout_or_the_last_session),
        DEFERRED_TEST(nothing_can_be_changed_before_the_pin),
        DEFERRED_TEST(in_a_wrong_boot_state_keys_are_listed_and_no_pin_is_asked_for),
        DEFERRED_TEST(each_change_of_the_mark_brings_the_question_back),
        DEFERRED_TEST(a_lock_ends_a_window_and_a_pin_asked_for_before_it_opens_nothing),
        DEFERRED_TEST(an_agent_that_may_not_prompt_is_logged_out_by_a_lock),
        DEFERRED_TEST(a_length_query_or_bad_input_asks_nothing),
        DEFERRED_TEST(the_helper_is_closed_to_other_programs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
