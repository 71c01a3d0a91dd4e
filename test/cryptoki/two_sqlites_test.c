/*
 * The module's own SQLite and this program's use one store in one process. The program defines two
 * functions of the C library, so that it can act while the module waits for a lock or holds one.
 */
#include "cryptoki/scenes.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <sqlite3.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define STORE_FILE scratch_path("store/holdfast.sqlite3")

static const CK_FUNCTION_LIST *module;
static CK_SESSION_HANDLE session;
static sqlite3 *hosts_connection;

/* Each runs once. */
static void (*when_waiting)(void);
static void (*when_committing)(void);

static void run_once(void (**action)(void))
{
    void (*taken)(void) = *action;
    *action = NULL;
    if (taken)
        taken();
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's are reserved.
 */
int nanosleep(const struct timespec *time, struct timespec *left)
{
    run_once(&when_waiting);
    return clock_nanosleep(CLOCK_MONOTONIC, 0, time, left) == 0 ? 0 : -1;
}

int fdatasync(int descriptor)
{
    run_once(&when_committing);
    return (int)syscall(SYS_fdatasync, descriptor);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

static void load_module(void)
{
    CK_C_GetFunctionList get_list = NULL;
    CK_FUNCTION_LIST *list = NULL;
    *(void **)&get_list = dlsym(dlopen(MODULE_PATH, RTLD_NOW), "C_GetFunctionList");
    assert_ok(get_list(&list));
    module = list;
    assert_ok(module->C_Initialize(NULL));
    assert_ok(module->C_OpenSession(fixture.slot, CKF_SERIAL_SESSION | CKF_RW_SESSION, NULL, NULL,
                                    &session));
}

static void write_through_module(void)
{
    assert_ok(module->C_CreateObject(
        session, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA), YES(CKA_TOKEN), NO(CKA_PRIVATE)),
        &(CK_OBJECT_HANDLE){0}));
}

static int host_begins_to_write(void)
{
    assert_int_equal(sqlite3_open(STORE_FILE, &hosts_connection), SQLITE_OK);
    return sqlite3_exec(hosts_connection, "BEGIN IMMEDIATE", NULL, NULL, NULL);
}

static void host_closes(void)
{
    assert_int_equal(sqlite3_close(TAKE(hosts_connection)), SQLITE_OK);
}

static void write_behind_the_host(void)
{
    load_module();
    assert_int_equal(host_begins_to_write(), SQLITE_OK);
    when_waiting = host_closes;
    write_through_module();
    assert_null(hosts_connection);
}

static void the_module_waits_for_the_hosts_lock(UNUSED void **state)
{
    in_child(write_behind_the_host);
}

/* The first closing would have dropped a POSIX lock. */
static void host_is_refused_twice(void)
{
    for (int attempt = 0; attempt < 2; attempt++) {
        assert_int_equal(host_begins_to_write(), SQLITE_BUSY);
        host_closes();
    }
}

static void write_before_the_host(void)
{
    load_module();
    when_committing = host_is_refused_twice;
    write_through_module();
    assert_true(when_committing == NULL);
    assert_int_equal(host_begins_to_write(), SQLITE_OK);
}

static void the_host_can_neither_pass_nor_drop_the_modules_lock(UNUSED void **state)
{
    in_child(write_before_the_host);
}

/* The grandchild lives until this pipe is closed. */
static int lifeline[2];

static void die(void)
{
    raise(SIGKILL);
}

static void fork_and_die_in_a_write(void)
{
    int started[2];
    assert_int_equal(pipe(started), 0);
    load_module();
    if (fork() == 0) {
        close(lifeline[1]);
        close(started[1]);
        _exit((int)read(lifeline[0], &(char){0}, 1));
    }
    close(started[1]);
    assert_int_equal(read(started[0], &(char){0}, 1), 0);
    when_committing = die;
    write_through_module();
}

static void a_killed_writer_leaves_no_lock_with_its_child(UNUSED void **state)
{
    assert_int_equal(pipe2(lifeline, O_CLOEXEC), 0);
    assert_int_equal(child_wait(scene_start(fork_and_die_in_a_write)), 128 + SIGKILL);
    const int code = host_begins_to_write();
    host_closes();
    close(lifeline[0]);
    close(lifeline[1]);
    assert_int_equal(code, SQLITE_OK);
}

/* SQLite must have no connection open when a process forks. */
static int setup_store(void **state)
{
    setup_token(state);
    return C_Finalize(NULL) == CKR_OK ? 0 : -1;
}

#define STORE_TEST(test) cmocka_unit_test_setup_teardown(test, setup_store, teardown_module)

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(the_module_waits_for_the_hosts_lock),
        STORE_TEST(the_host_can_neither_pass_nor_drop_the_modules_lock),
        STORE_TEST(a_killed_writer_leaves_no_lock_with_its_child),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
