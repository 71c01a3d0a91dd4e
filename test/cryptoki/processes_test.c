#include "cryptoki/load.h"

enum {
    PROCESSES = 8,
    THREADS_EACH = LOAD_THREADS / PROCESSES,
};

static size_t process_number;

static void log_in(void)
{
    assert_ok(C_Initialize(NULL));
    fixture.session = fixture_open_session(0);
    fixture_login();
}

static void do_a_share(void)
{
    log_in();
    load_run(process_number * THREADS_EACH, THREADS_EACH);
    assert_ok(C_Finalize(NULL));
}

static void check_the_result(void)
{
    log_in();
    load_check();
    assert_ok(C_Finalize(NULL));
}

/* This process stays off the resource manager, whose client library does not survive a fork. */
static void eight_processes_share_the_tpm_and_the_store_with_no_error(UNUSED void **state)
{
    load_prepare();
    assert_ok(C_Finalize(NULL));
    simulator_start_resource_manager();
    pid_t children[PROCESSES];
    for (process_number = 0; process_number < PROCESSES; process_number++)
        children[process_number] = scene_start(do_a_share);
    int failures = 0;
    for (size_t i = 0; i < PROCESSES; i++)
        failures += child_wait(children[i]) != 0;
    assert_int_equal(failures, 0);
    in_child(check_the_result);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LOGGED_IN_TEST(eight_processes_share_the_tpm_and_the_store_with_no_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
