/* No call fails when many threads sign with ordinary, each-use and window keys at once. */
/* Labels: full */
#include "cryptoki/scenes.h"
#include "tcti/tap.h"

enum {
    THREADS = 200,
    ROUNDS = 3,
};

enum kind {
    ORDINARY,
    EACH_USE,
    WINDOW,
    KINDS,
};

static struct pair pairs[KINDS];
static pthread_barrier_t all_have_begun;

/* In the first round, a third of the threads hold a context login's proof before any signs. */
static void *sign_with_each_kind(void *first_kind)
{
    const CK_SESSION_HANDLE session = fixture_open_session(0);
    for (size_t round = 0; round < ROUNDS; round++) {
        const size_t kind = (*(const size_t *)first_kind + round) % KINDS;
        assert_ok(C_SignInit(session, ECDSA, pairs[kind].private_key));
        if (kind == EACH_USE)
            assert_ok(C_Login(session, CKU_CONTEXT_SPECIFIC, PIN(USER_PIN)));
        if (round == 0)
            pthread_barrier_wait(&all_have_begun);
        assert_ok(finish_signing(session, pairs[kind].public_key));
    }
    return NULL;
}

static void sign_from_many_threads(void)
{
    static size_t kinds[] = {ORDINARY, EACH_USE, WINDOW};
    pthread_t threads[THREADS];
    const CK_SESSION_HANDLE session = fixture.session;
    use_askpass("echo " USER_PIN);
    fixture_login();
    pairs[ORDINARY] = new_ec_pair(session, P256_PARAMS, NO_TEMPLATE);
    pairs[EACH_USE] = new_ec_pair(session, P256_PARAMS, TEMPLATE(YES(CKA_ALWAYS_AUTHENTICATE)));
    pairs[WINDOW] =
        new_ec_pair(session, P256_PARAMS, TEMPLATE(NUMBER(CKA_HOLDFAST_PIN_WINDOW, 3600)));
    assert_key_signs(session, pairs[WINDOW].private_key);
    const size_t asked = questions_asked().size;

    assert_int_equal(pthread_barrier_init(&all_have_begun, NULL, THREADS), 0);
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, sign_with_each_kind, &kinds[i % KINDS]),
                         0);
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_join(threads[i], NULL), 0);
    assert_int_equal(pthread_barrier_destroy(&all_have_begun), 0);
    assert_int_equal(questions_asked().size, asked);
    assert_false(token_info().flags & CKF_USER_PIN_COUNT_LOW);
}

static void with_no_resource_manager(UNUSED void **state)
{
    sign_from_many_threads();
}

/*
 * tpm2-abrmd's TCTI runs GLib's threads. GLib locks with raw futexes, which ThreadSanitizer cannot
 * see, so it would report GLib's own accesses as races.
 */
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the sanitizer's name */
const char *__tsan_default_suppressions(void);
const char *__tsan_default_suppressions(void)
{
    return "race:libglib-2.0.so\nrace:libgio-2.0.so\n";
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void behind_abrmd(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    simulator_start_resource_manager();
    assert_ok(C_Initialize(NULL));
    fixture.session = fixture_open_session(0);
    sign_from_many_threads();
}

static int setup_lesser_chip(void **state)
{
    tap_play("no-pin-index,small-gap");
    return setup_token(state);
}

static void with_the_fallback_guard_and_a_small_gap(UNUSED void **state)
{
    sign_from_many_threads();
}

int main(void)
{
    abort_on_failure();
    const struct CMUnitTest tests[] = {
        TOKEN_TEST(with_no_resource_manager),
        TOKEN_TEST(behind_abrmd),
        cmocka_unit_test_setup_teardown(with_the_fallback_guard_and_a_small_gap, setup_lesser_chip,
                                        teardown_module),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
