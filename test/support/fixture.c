#include "support/fixture.h"

#include "base/text.h"
#include "support/templates.h"

struct fixture fixture;

static void initialize(void)
{
    assert_ok(C_Initialize(&(CK_C_INITIALIZE_ARGS){.flags = CKF_OS_LOCKING_OK}));
}

CK_SESSION_HANDLE fixture_open_session(CK_FLAGS flags)
{
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    assert_ok(C_OpenSession(fixture.slot, CKF_SERIAL_SESSION | flags, NULL, NULL, &session));
    return session;
}

void fixture_init_token(const char *user_pin)
{
    CK_UTF8CHAR label[32];
    text_pad(label, sizeof label, TOKEN_LABEL);
    assert_ok(C_InitToken(fixture.slot, PIN(SO_PIN), label));
    const CK_SESSION_HANDLE session = fixture_open_session(CKF_RW_SESSION);
    assert_ok(C_Login(session, CKU_SO, PIN(SO_PIN)));
    assert_ok(C_InitPIN(session, PIN(user_pin)));
    assert_ok(C_CloseSession(session));
}

void fixture_login(void)
{
    assert_ok(C_Login(fixture.session, CKU_USER, PIN(USER_PIN)));
}

void fixture_reload(void)
{
    assert_ok(C_Finalize(NULL));
    initialize();
    fixture.session = fixture_open_session(CKF_RW_SESSION);
}

int setup_module(void **state)
{
    /* cmocka skips the teardown after a setup that failed. */
    C_Finalize(NULL);
    setup_tpm(state);
    initialize();
    fixture = (struct fixture){0};
    CK_ULONG count = 1;
    assert_ok(C_GetSlotList(CK_TRUE, &fixture.slot, &count));
    assert_int_equal(count, 1);
    return 0;
}

int setup_token(void **state)
{
    setup_module(state);
    fixture_init_token(USER_PIN);
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    return 0;
}

int setup_logged_in(void **state)
{
    setup_token(state);
    fixture_login();
    return 0;
}

int teardown_module(void **state)
{
    const CK_RV rv = C_Finalize(NULL);
    teardown_tpm(state);
    return rv == CKR_OK || rv == CKR_CRYPTOKI_NOT_INITIALIZED ? 0 : -1;
}
