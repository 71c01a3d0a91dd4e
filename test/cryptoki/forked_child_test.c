/* Which store a forked child uses, once it has changed its environment or its user. */
#include "cryptoki/scenes.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    NOBODY = 65534
};

static int setup_parent(void **state)
{
    setup_logged_in(state);
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN)));
    scratch_remove(scratch_path("data"));
    assert_int_equal(mkdir(scratch_path("data"), 0755), 0);
    if (geteuid() != 0)
        return 0;
    assert_int_equal(chmod(scratch_path(""), 0711), 0);
    return child_run(COMMAND("chown", "-R", "65534", scratch_path("data"), scratch_path("tpm")));
}

#define PARENT_TEST(test) cmocka_unit_test_setup_teardown(test, setup_parent, teardown_module)

/* The child's own store would be in `data`. Root's would be the machine's, so root goes. */
static void become_a_worker(void)
{
    assert_int_equal(unsetenv("HOLDFAST_STORE"), 0);
    assert_int_equal(setenv("XDG_DATA_HOME", scratch_path("data"), 1), 0);
    if (geteuid() == 0)
        assert_int_equal(setuid(NOBODY), 0);
}

static void share_the_store(void)
{
    assert_int_equal(child_run(COMMAND("chmod", "-R", "a+rX", scratch_path("store"))), 0);
}

static void sign_with_the_parents_key(void)
{
    become_a_worker();
    for (int round = 0; round < 2; round++) {
        assert_ok(C_Initialize(NULL));
        fixture.session = fixture_open_session(0);
        fixture_login();
        assert_key_signs(fixture.session,
                         only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY))));
        assert_ok(C_Finalize(NULL));
    }
}

static void a_child_with_no_store_uses_its_parents_even_after_a_finalize(UNUSED void **state)
{
    share_the_store();
    assert_ok(C_Finalize(NULL));
    in_child(sign_with_the_parents_key);
    assert_int_equal(access(scratch_path("data/holdfast"), F_OK), -1);
}

static void find_a_blank_token(void)
{
    assert_ok(C_Initialize(NULL));
    assert_false(token_info().flags & CKF_TOKEN_INITIALIZED);
}

static void find_an_empty_store_of_its_own(void)
{
    become_a_worker();
    assert_int_equal(mkdir(scratch_path("data/holdfast"), 0700), 0);
    assert_int_equal(child_run(COMMAND("touch", scratch_path("data/holdfast/holdfast.sqlite3"))),
                     0);
    find_a_blank_token();
}

static void name_a_new_store(void)
{
    become_a_worker();
    assert_int_equal(setenv("HOLDFAST_STORE", scratch_path("data/new"), 1), 0);
    find_a_blank_token();
}

static void a_child_keeps_a_store_that_it_has_or_names(UNUSED void **state)
{
    share_the_store();
    in_child(name_a_new_store);
    in_child(find_an_empty_store_of_its_own);
}

static void get_a_session_that_has_ended(void)
{
    become_a_worker();
    find_a_blank_token();
    const CK_SESSION_HANDLE session = fixture_open_session(0);
    assert_rv(C_Login(session, CKU_USER, PIN(USER_PIN)), CKR_SESSION_HANDLE_INVALID);
    assert_rv(C_OpenSession(fixture.slot + 1, CKF_SERIAL_SESSION, NULL, NULL, &fixture.session),
              CKR_SLOT_ID_INVALID);
}

static void a_worker_that_cannot_read_the_store_gets_a_session_that_has_ended(UNUSED void **state)
{
    if (geteuid() != 0)
        skip_because("only root can change user");
    in_child(get_a_session_that_has_ended);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        PARENT_TEST(a_child_with_no_store_uses_its_parents_even_after_a_finalize),
        PARENT_TEST(a_child_keeps_a_store_that_it_has_or_names),
        PARENT_TEST(a_worker_that_cannot_read_the_store_gets_a_session_that_has_ended),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
