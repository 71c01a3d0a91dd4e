/*
 * While one thread waits for the TPM or for a person, others carry on. The waiting thread is held
 * until they have finished, so a lock in the way is a deadlock, which the alarm ends.
 */
#include "cryptoki/scenes.h"

#include <fcntl.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tcti/tap.h"

enum {
    DEADLOCK_SECONDS = 120
};

static struct pair key;
static pthread_t waiter;
static CK_RV (*waiter_call)(void);
static CK_RV waiter_result;

static void *run_waiter(UNUSED void *nothing)
{
    waiter_result = waiter_call();
    return NULL;
}

static void start_waiter(CK_RV (*call)(void))
{
    alarm(DEADLOCK_SECONDS);
    waiter_call = call;
    assert_int_equal(pthread_create(&waiter, NULL, run_waiter, NULL), 0);
}

static CK_RV join_waiter(void)
{
    assert_int_equal(pthread_join(waiter, NULL), 0);
    alarm(0);
    return waiter_result;
}

static void search_and_digest(void)
{
    assert_ok(C_GetSlotList(CK_TRUE, NULL, &(CK_ULONG){0}));
    assert_true(token_info().flags & CKF_TOKEN_INITIALIZED);
    const CK_SESSION_HANDLE session = fixture_open_session(CKF_RW_SESSION);
    const CK_OBJECT_HANDLE found =
        only_match(session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY), TEXT(CKA_LABEL, "key")));
    assert_int_equal(get_bytes(session, found, CKA_EC_POINT).size, 67);
    CK_BYTE digest[32];
    assert_ok(C_DigestInit(session, MECHANISM(CKM_SHA256)));
    assert_ok(C_Digest(session, INPUT(MESSAGE), digest, &(CK_ULONG){sizeof digest}));
    assert_ok(C_GenerateRandom(session, digest, sizeof digest));
    assert_ok(C_CloseSession(session));
}

static sem_t arrived;
static sem_t released;
static atomic_bool call_ended;
static CK_RV (*slow_call)(void);

static TSS2_RC hold_command(struct exchange *exchange)
{
    sem_post(&arrived);
    sem_wait(&released);
    return exchange_forward(exchange);
}

static CK_RV run_slow_call(void)
{
    const CK_RV rv = slow_call();
    call_ended = true;
    sem_post(&arrived);
    return rv;
}

/* Holds each TPM command of the call in turn, while this thread searches and digests. */
static void assert_holds_up_nothing(CK_RV (*call)(void))
{
    slow_call = call;
    call_ended = false;
    filter_intercept(hold_command);
    start_waiter(run_slow_call);
    size_t commands = 0;
    for (sem_wait(&arrived); !call_ended; sem_wait(&arrived)) {
        search_and_digest();
        commands++;
        sem_post(&released);
    }
    assert_ok(join_waiter());
    tap_reset();
    assert_true(commands > 0);
}

static int setup_key(void **state)
{
    tap_play("");
    setenv("HOLDFAST_PROMPT", "always", 1);
    setup_logged_in(state);
    key =
        new_ec_pair(fixture.session, P256_PARAMS,
                    TEMPLATE(YES(CKA_TOKEN), YES(CKA_ALWAYS_AUTHENTICATE), TEXT(CKA_LABEL, "key")));
    return 0;
}

#define KEY_TEST(test) cmocka_unit_test_setup_teardown(test, setup_key, teardown_module)

static CK_RV sign(void)
{
    TRY(C_SignInit(fixture.session, ECDSA, key.private_key));
    return finish_signing(fixture.session, key.public_key);
}

static CK_RV generate(void)
{
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN)));
    return CKR_OK;
}

static CK_RV log_out_and_in(void)
{
    TRY(C_Logout(fixture.session));
    return C_Login(fixture.session, CKU_USER, PIN(USER_PIN));
}

static CK_RV change_pin(void)
{
    return C_SetPIN(fixture.session, PIN(USER_PIN), PIN("another pin"));
}

static void a_slow_tpm_command_holds_up_no_search_or_digest(UNUSED void **state)
{
    use_askpass("echo " USER_PIN);
    assert_holds_up_nothing(sign);
    assert_holds_up_nothing(generate);
    assert_holds_up_nothing(log_out_and_in);
    assert_holds_up_nothing(change_pin);
}

static struct pair late_pair;

static CK_RV generate_for_the_session(void)
{
    late_pair = new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(TEXT(CKA_LABEL, "late")));
    return CKR_OK;
}

static void a_private_session_key_does_not_outlast_a_logout_during_its_making(UNUSED void **state)
{
    const CK_SESSION_HANDLE other = fixture_open_session(0);
    slow_call = generate_for_the_session;
    call_ended = false;
    filter_intercept(hold_command);
    start_waiter(run_slow_call);
    sem_wait(&arrived);
    assert_ok(C_Logout(other));
    for (; !call_ended; sem_wait(&arrived))
        sem_post(&released);
    assert_ok(join_waiter());
    tap_reset();

    fixture_login();
    assert_false(object_exists(other, late_pair.private_key));
    assert_int_equal(only_match(other, TEMPLATE(TEXT(CKA_LABEL, "late"))), late_pair.public_key);
}

static TSS2_RC fork_and_forward(struct exchange *exchange)
{
    assert_int_equal(child_run(COMMAND("true")), 0);
    return exchange_forward(exchange);
}

/* As the one does that runs a command to reach the TPM. */
static void a_tcti_that_forks_does_not_wait_for_its_own_call(UNUSED void **state)
{
    use_askpass("echo " USER_PIN);
    filter_intercept(fork_and_forward);
    start_waiter(sign);
    assert_ok(join_waiter());
    tap_reset();
}

/* Returns once the prompt is showing, with the pipe that it reads its answer from. */
static int start_prompt(void)
{
    const char *pipe_path = scratch_path("answer");
    scratch_remove(pipe_path);
    assert_int_equal(mkfifo(pipe_path, 0600), 0);
    use_askpass("head -n 1 answer");
    start_waiter(sign);
    const int answer = open(pipe_path, O_WRONLY | O_CLOEXEC);
    assert_true(answer >= 0);
    return answer;
}

static CK_RV answer_prompt(int answer)
{
    assert_int_equal(write(answer, USER_PIN "\n", sizeof USER_PIN), sizeof USER_PIN);
    close(answer);
    return join_waiter();
}

static void a_prompt_holds_up_no_signature_and_no_fork(UNUSED void **state)
{
    const int answer = start_prompt();
    search_and_digest();
    const CK_SESSION_HANDLE session = fixture_open_session(0);
    assert_key_signs(session, new_ec_pair(session, P256_PARAMS, NO_TEMPLATE).private_key);
    assert_int_equal(child_run(COMMAND("true")), 0);
    assert_ok(answer_prompt(answer));
}

static void a_session_may_be_closed_during_its_prompt(UNUSED void **state)
{
    const int answer = start_prompt();
    assert_ok(C_CloseSession(fixture.session));
    assert_rv(answer_prompt(answer), CKR_SESSION_CLOSED);
}

static void the_module_may_be_finalised_during_a_prompt(UNUSED void **state)
{
    const int answer = start_prompt();
    assert_ok(C_Finalize(NULL));
    assert_rv(answer_prompt(answer), CKR_CRYPTOKI_NOT_INITIALIZED);
}

static void a_logout_during_a_prompt_refuses_the_signature(UNUSED void **state)
{
    const int answer = start_prompt();
    assert_ok(C_Logout(fixture.session));
    assert_rv(answer_prompt(answer), CKR_USER_NOT_LOGGED_IN);
}

static void an_answer_is_not_used_for_an_operation_that_began_later(UNUSED void **state)
{
    const int answer = start_prompt();
    assert_ok(C_SessionCancel(fixture.session, CKF_SIGN));
    assert_ok(C_SignInit(fixture.session, ECDSA, key.private_key));
    assert_rv(answer_prompt(answer), CKR_FUNCTION_CANCELED);
    use_askpass("exit 1");
    assert_rv(finish_signing(fixture.session, key.public_key), CKR_FUNCTION_CANCELED);
}

int main(void)
{
    abort_on_failure();
    sem_init(&arrived, 0, 0);
    sem_init(&released, 0, 0);
    const struct CMUnitTest tests[] = {
        KEY_TEST(a_slow_tpm_command_holds_up_no_search_or_digest),
        KEY_TEST(a_private_session_key_does_not_outlast_a_logout_during_its_making),
        KEY_TEST(a_tcti_that_forks_does_not_wait_for_its_own_call),
        KEY_TEST(a_prompt_holds_up_no_signature_and_no_fork),
        KEY_TEST(a_session_may_be_closed_during_its_prompt),
        KEY_TEST(the_module_may_be_finalised_during_a_prompt),
        KEY_TEST(a_logout_during_a_prompt_refuses_the_signature),
        KEY_TEST(an_answer_is_not_used_for_an_operation_that_began_later),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
