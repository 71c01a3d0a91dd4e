/* Every event in every state. The codes are those that the standard gives C_Login and C_Logout. */
#include "login/state.h"
#include "support/support.h"

#define AGAIN CKR_USER_ALREADY_LOGGED_IN
#define ANOTHER CKR_USER_ANOTHER_ALREADY_LOGGED_IN

static const struct {
    enum login_state from;
    enum login_event event;
    enum login_state to;
    CK_RV rv;
} ROWS[] = {
    {LOGIN_PUBLIC, EVENT_DEFER, LOGIN_DEFERRED, CKR_OK},
    {LOGIN_PUBLIC, EVENT_USER_PIN, LOGIN_USER, CKR_OK},
    {LOGIN_PUBLIC, EVENT_SO_PIN, LOGIN_SO, CKR_OK},
    {LOGIN_PUBLIC, EVENT_LOCK, LOGIN_PUBLIC, CKR_OK},
    {LOGIN_PUBLIC, EVENT_LOGOUT, LOGIN_PUBLIC, CKR_USER_NOT_LOGGED_IN},
    {LOGIN_DEFERRED, EVENT_DEFER, LOGIN_DEFERRED, AGAIN},
    {LOGIN_DEFERRED, EVENT_USER_PIN, LOGIN_USER, CKR_OK},
    {LOGIN_DEFERRED, EVENT_SO_PIN, LOGIN_DEFERRED, ANOTHER},
    {LOGIN_DEFERRED, EVENT_LOCK, LOGIN_DEFERRED, CKR_OK},
    {LOGIN_DEFERRED, EVENT_LOGOUT, LOGIN_PUBLIC, CKR_OK},
    {LOGIN_USER, EVENT_DEFER, LOGIN_USER, AGAIN},
    {LOGIN_USER, EVENT_USER_PIN, LOGIN_USER, AGAIN},
    {LOGIN_USER, EVENT_SO_PIN, LOGIN_USER, ANOTHER},
    {LOGIN_USER, EVENT_LOCK, LOGIN_DEFERRED, CKR_OK},
    {LOGIN_USER, EVENT_LOGOUT, LOGIN_PUBLIC, CKR_OK},
    {LOGIN_SO, EVENT_DEFER, LOGIN_SO, ANOTHER},
    {LOGIN_SO, EVENT_USER_PIN, LOGIN_SO, ANOTHER},
    {LOGIN_SO, EVENT_SO_PIN, LOGIN_SO, AGAIN},
    {LOGIN_SO, EVENT_LOCK, LOGIN_PUBLIC, CKR_OK},
    {LOGIN_SO, EVENT_LOGOUT, LOGIN_PUBLIC, CKR_OK},
};

static void each_event_leads_where_the_table_says(UNUSED void **state)
{
    assert_int_equal(LENGTH(ROWS), LOGIN_STATES * LOGIN_EVENTS);
    for (size_t i = 0; i < LENGTH(ROWS); i++) {
        assert_int_equal(ROWS[i].from * LOGIN_EVENTS + ROWS[i].event, i);
        enum login_state now = ROWS[i].from;
        assert_rv(login_transition(&now, ROWS[i].event), ROWS[i].rv);
        assert_int_equal(now, ROWS[i].to);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(each_event_leads_where_the_table_says)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
