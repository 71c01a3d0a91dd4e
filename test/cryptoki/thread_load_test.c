#include "cryptoki/load.h"

#include <stdatomic.h>

static void sixteen_threads_sign_and_write_with_no_error(UNUSED void **state)
{
    load_prepare();
    load_run(0, LOAD_THREADS);
    load_check();
}

static const CK_ATTRIBUTE_TYPE USES[] = {CKA_ENCRYPT, CKA_DECRYPT, CKA_SIGN, CKA_VERIFY};
static CK_OBJECT_HANDLE contested;

static void *toggle_own_flag(void *number)
{
    const CK_ATTRIBUTE_TYPE use = USES[*(const size_t *)number];
    const CK_SESSION_HANDLE session = fixture_open_session(CKF_RW_SESSION);
    for (int i = 0; i < 40; i++) {
        const CK_BBOOL wanted = i % 2 == 1;
        assert_ok(C_SetAttributeValue(session, contested, TEMPLATE(FLAG(use, wanted))));
        assert_int_equal(get_flag(session, contested, use), wanted);
    }
    return NULL;
}

static void no_change_to_one_object_undoes_another(UNUSED void **state)
{
    for (CK_BBOOL token = CK_FALSE; token <= CK_TRUE; token++) {
        contested = new_aes_key(fixture.session, 16, TEMPLATE(FLAG(CKA_TOKEN, token)));
        run_threads(toggle_own_flag, 0, LENGTH(USES));
    }
}

static atomic_bool finished;
static atomic_size_t signatures;

/* Whatever is pulled from under it, a signature is made or is refused for that reason. */
static void sign_while_allowed(void)
{
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    struct chunk signature;
    assert_ok(C_OpenSession(fixture.slot, CKF_SERIAL_SESSION, NULL, NULL, &session));
    CK_RV rv = C_Login(session, CKU_USER, PIN(USER_PIN));
    if (rv == CKR_OK || rv == CKR_USER_ALREADY_LOGGED_IN)
        rv = C_FindObjectsInit(session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY)));
    if (rv == CKR_OK)
        rv = C_FindObjects(session, &key, 1, &(CK_ULONG){0});
    if (rv == CKR_OK)
        rv = try_sign(session, ECDSA, key, MESSAGE, &signature);
    if (rv != CKR_SESSION_HANDLE_INVALID && rv != CKR_SESSION_CLOSED &&
        rv != CKR_KEY_HANDLE_INVALID && rv != CKR_USER_NOT_LOGGED_IN) {
        assert_ok(rv);
        signatures++;
    }
    if (signatures % 3 == 0)
        assert_ok(C_CloseAllSessions(fixture.slot));
    else if (signatures % 3 == 1)
        C_Logout(session);
    C_CloseSession(session);
}

static void *churn(UNUSED void *number)
{
    while (signatures < 100)
        sign_while_allowed();
    return NULL;
}

static void logins_and_sessions_may_come_and_go_under_other_threads(UNUSED void **state)
{
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN)));
    assert_ok(C_CloseSession(fixture.session));
    run_threads(churn, 0, 4);
    assert_int_equal(token_info().ulSessionCount, 0);
    assert_false(token_info().flags & CKF_USER_PIN_COUNT_LOW);
    assert_int_equal(state_of(fixture_open_session(0)), CKS_RO_PUBLIC_SESSION);
}

enum {
    FORKS = 20,
    FORK_THREADS = 6,
};

static pthread_barrier_t all_started;

/* It keeps off the TPM, which has no resource manager here to share it out. */
static void be_a_child(void)
{
    assert_ok(C_Initialize(NULL));
    const CK_SESSION_HANDLE session = fixture_open_session(CKF_RW_SESSION);
    const CK_OBJECT_HANDLE key = only_match(session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY)));
    assert_int_equal(get_bytes(session, key, CKA_PUBLIC_KEY_INFO).size, 91);
    new_note(session, "from a child", true, false);
    assert_ok(C_Finalize(NULL));
}

static void *fork_or_work(void *number)
{
    /* Starting a thread allocates, and AddressSanitizer's allocator does not survive a fork. */
    pthread_barrier_wait(&all_started);
    if (*(const size_t *)number == 0) {
        for (int i = 0; i < FORKS; i++)
            in_child(be_a_child);
        finished = true;
    }
    const CK_SESSION_HANDLE session = fixture_open_session(CKF_RW_SESSION);
    for (size_t i = 0; !finished; i++) {
        assert_int_equal(sign_with(session, ECDSA, contested, MESSAGE).size, 64);
        if (i % 10 == 0)
            assert_ok(C_DestroyObject(session, new_note(session, "fleeting", true, true)));
    }
    return NULL;
}

static void a_child_that_is_forked_under_load_works(UNUSED void **state)
{
    contested = new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN))).private_key;
    assert_int_equal(pthread_barrier_init(&all_started, NULL, FORK_THREADS), 0);
    run_threads(fork_or_work, 0, FORK_THREADS);
    assert_int_equal(count_labelled(fixture.session, "from a child"), FORKS);
}

int main(void)
{
    abort_on_failure();
    const struct CMUnitTest tests[] = {
        LOGGED_IN_TEST(sixteen_threads_sign_and_write_with_no_error),
        LOGGED_IN_TEST(no_change_to_one_object_undoes_another),
        LOGGED_IN_TEST(logins_and_sessions_may_come_and_go_under_other_threads),
        LOGGED_IN_TEST(a_child_that_is_forked_under_load_works),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
