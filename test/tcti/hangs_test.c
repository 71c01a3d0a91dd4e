/* A device that stops answering is given up, and no call is cut short by a signal. */
#include <dlfcn.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <termios.h>
#include <unistd.h>

#include "cryptoki/scenes.h"
#include "support/wrap.h"
#include "tcti/tap.h"
#include "tpm/tpm.h"

enum {
    TEXT_SIZE = 1024,
    LONGEST_SCENE_SECONDS = 120,
    PAST_ANY_DEADLINE_SECONDS = 1000,
};

static bool time_flies;
static time_t seconds_skipped;

WRAP(int, poll, struct pollfd *descriptors, nfds_t length, int timeout)
{
    assert_true(timeout >= 0);
    if (!time_flies)
        return real_poll(descriptors, length, timeout);
    seconds_skipped += timeout / 1000 + 1;
    return real_poll(descriptors, length, 0);
}

WRAP(int, clock_gettime, clockid_t clock, struct timespec *now)
{
    const int result = real_clock_gettime(clock, now);
    if (clock == CLOCK_MONOTONIC)
        now->tv_sec += seconds_skipped;
    return result;
}

static CK_RV probe(const char *tcti)
{
    OWNED(tpm) tpm = NULL;
    struct tpm_chip chip;
    TRY(tpm_open(tcti, NULL, NULL, &tpm));
    return tpm_probe(tpm, &chip);
}

static void assert_cause(CK_RV rv, const char *words)
{
    assert_rv(rv, CKR_DEVICE_ERROR);
    assert_non_null(failure_cause(rv));
    assert_non_null(strstr(failure_cause(rv), words));
}

static void close_with_sigterm_blocked(void)
{
    char tcti[TEXT_SIZE];
    sigset_t mask;
    sigemptyset(&mask);
    sigaddset(&mask, SIGTERM);
    assert_int_equal(sigprocmask(SIG_BLOCK, &mask, NULL), 0);
    assert_true(snprintf(tcti, sizeof tcti, "cmd:exec tpm2_send -T %s", simulator_bare_tcti()) > 0);
    assert_ok(probe(tcti));
    assert_int_equal(sigprocmask(SIG_BLOCK, NULL, &mask), 0);
    assert_true(sigismember(&mask, SIGTERM));
}

static void the_cmd_tcti_closes_in_a_host_that_blocks_sigterm(UNUSED void **state)
{
    in_child(close_with_sigterm_blocked);
}

static int terminal;
static int device;
static pid_t relay;

/* Each command takes several of the timer's ticks, as on a real chip. */
static void relay_to_the_simulator(void)
{
    assert_int_equal(prctl(PR_SET_PDEATHSIG, SIGKILL), 0);
    for (struct chunk command = {0};;) {
        const ssize_t got =
            read(terminal, command.data + command.size, sizeof command.data - command.size);
        assert_true(got > 0);
        command.size += (size_t)got;
        if (command.size < TPM_HEADER_SIZE ||
            command.size < read_big_endian(view_of(command.data + 2, 4)))
            continue;
        const struct chunk reply = simulator_exchange(VIEW(command));
        usleep(3000);
        assert_int_equal(write(terminal, reply.data, reply.size), reply.size);
        command.size = 0;
    }
}

/* A raw pseudo-terminal stands in for /dev/tpmrm0. Gives its TCTI. */
static const char *plug_in_device(void)
{
    static char tcti[TEXT_SIZE];
    struct termios mode;
    terminal = posix_openpt(O_RDWR | O_NOCTTY);
    assert_int_equal(unlockpt(terminal), 0);
    device = open(ptsname(terminal), O_RDWR | O_NOCTTY);
    assert_int_equal(tcgetattr(device, &mode), 0);
    cfmakeraw(&mode);
    assert_int_equal(tcsetattr(device, TCSANOW, &mode), 0);
    assert_true(snprintf(tcti, sizeof tcti, "device:%s", ptsname(terminal)) > 0);
    relay = scene_start(relay_to_the_simulator);
    return tcti;
}

static void unplug_device(void)
{
    child_stop(relay, SIGKILL);
    close(device);
    close(terminal);
}

static void a_silent_device_fails_a_call_and_the_login_outlasts_it(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    assert_int_equal(setenv("HOLDFAST_TCTI", plug_in_device(), 1), 0);
    assert_ok(C_Initialize(NULL));
    fixture.session = fixture_open_session(0);
    fixture_login();
    const struct pair pair = new_ec_pair(fixture.session, P256_PARAMS, NO_TEMPLATE);
    assert_ok(C_SignInit(fixture.session, ECDSA, pair.private_key));
    child_stop(relay, SIGKILL);
    time_flies = true;
    const CK_RV rv = finish_signing(fixture.session, pair.public_key);
    time_flies = false;
    assert_cause(rv, "no answer");

    /* The kernel forgets the command of a program that has closed the device. */
    assert_int_equal(tcflush(terminal, TCIOFLUSH), 0);
    relay = scene_start(relay_to_the_simulator);
    seconds_skipped += PAST_ANY_DEADLINE_SECONDS;
    assert_key_signs(fixture.session, pair.private_key);
    assert_ok(C_Finalize(NULL));
    unplug_device();
}

static volatile sig_atomic_t ticks;

static void tick(UNUSED int number)
{
    ticks = 1;
}

static void the_device_tcti_works_under_a_fast_timer(UNUSED void **state)
{
    const char *tcti = plug_in_device();
    assert_int_equal(sigaction(SIGALRM, &(struct sigaction){.sa_handler = tick}, NULL), 0);
    assert_int_equal(setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL), 0);
    const CK_RV rv = probe(tcti);
    assert_int_equal(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL), 0);
    assert_int_equal(sigaction(SIGALRM, &(struct sigaction){.sa_handler = SIG_DFL}, NULL), 0);
    unplug_device();
    assert_ok(rv);
    assert_true(ticks);
}

static int setup_interrupted(void **state)
{
    tap_play("interrupted");
    return setup_token(state);
}

/* A PIN is never sent twice, so a reply that a signal lost would fail the login. */
static void a_signal_during_every_wait_costs_nothing(UNUSED void **state)
{
    tap_reset();
    fixture_login();
    assert_key_signs(fixture.session,
                     new_ec_pair(fixture.session, P256_PARAMS, NO_TEMPLATE).private_key);
    assert_int_equal(tap_count_of(TPM2_CC_PolicySecret), 1);
    assert_int_equal(unsetenv("HOLDFAST_TEST_TCTI_PREFIX"), 0);
}

static CK_RV log_in_afresh(void)
{
    alarm(LONGEST_SCENE_SECONDS);
    assert_ok(C_Initialize(NULL));
    fixture.session = fixture_open_session(0);
    return C_Login(fixture.session, CKU_USER, (CK_UTF8CHAR *)USER_PIN, strlen(USER_PIN));
}

static void be_refused(void)
{
    assert_cause(log_in_afresh(), "fork");
    assert_ok(C_Finalize(NULL));
}

/* This copy of the module has no memory of the parent's, as after dlclose() and dlopen(). */
static void be_refused_in_another_copy_of_the_module(void)
{
    CK_FUNCTION_LIST *module = NULL;
    CK_C_GetFunctionList get_list = NULL;
    CK_SESSION_HANDLE session = 0;
    alarm(LONGEST_SCENE_SECONDS);
    *(void **)&get_list = dlsym(dlopen(MODULE_PATH, RTLD_NOW), "C_GetFunctionList");
    assert_ok(get_list(&module));
    assert_ok(module->C_Initialize(NULL));
    assert_ok(module->C_OpenSession(fixture.slot, CKF_SERIAL_SESSION, NULL, NULL, &session));
    assert_rv(module->C_Login(session, CKU_USER, (CK_UTF8CHAR *)USER_PIN, strlen(USER_PIN)),
              CKR_DEVICE_ERROR);
    assert_ok(module->C_Finalize(NULL));
}

static void reach_the_tpm_another_way(void)
{
    assert_ok(probe(simulator_bare_tcti()));
}

static void sign_and_fork(void)
{
    assert_ok(log_in_afresh());
    const struct pair pair = new_ec_pair(fixture.session, P256_PARAMS, NO_TEMPLATE);
    assert_key_signs(fixture.session, pair.private_key);
    in_child(be_refused);
    in_child(be_refused_in_another_copy_of_the_module);
    in_child(reach_the_tpm_another_way);
    assert_key_signs(fixture.session, pair.private_key);
    assert_ok(C_Finalize(NULL));

    in_child(be_refused);
    assert_ok(log_in_afresh());
    assert_ok(C_Finalize(NULL));
}

static void behind_abrmd_a_forked_child_is_refused_at_once_with_the_cause(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    simulator_start_resource_manager();
    in_child(sign_and_fork);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TOKEN_TEST(a_silent_device_fails_a_call_and_the_login_outlasts_it),
        TPM_TEST(the_cmd_tcti_closes_in_a_host_that_blocks_sigterm),
        TPM_TEST(the_device_tcti_works_under_a_fast_timer),
        cmocka_unit_test_setup_teardown(a_signal_during_every_wait_costs_nothing, setup_interrupted,
                                        teardown_module),
        TOKEN_TEST(behind_abrmd_a_forked_child_is_refused_at_once_with_the_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
