/*
 * Setups for cmocka. Each starts from a new TPM and an empty store, and suits one test or a group.
 *
 *   static void a_new_key_is_local(UNUSED void **state)
 *   {
 *       const struct pair pair = new_ec_pair(fixture.session, P256_PARAMS, NO_TEMPLATE);
 *       assert_true(get_flag(fixture.session, pair.private_key, CKA_LOCAL));
 *   }
 *
 *   const struct CMUnitTest tests[] = {LOGGED_IN_TEST(a_new_key_is_local)};
 */
#pragma once

#include "support/assertions.h"

#define USER_PIN "user-pin-4711"
#define SO_PIN "so-pin-271828"
#define TOKEN_LABEL "test"

struct fixture {
    CK_SLOT_ID slot;
    CK_SESSION_HANDLE session; /* read/write */
};

extern struct fixture fixture;

int setup_tpm(void **state);       /* no Cryptoki call has been made */
int setup_module(void **state);    /* initialised; fixture.slot holds the blank token */
int setup_token(void **state);     /* a token with both PINs, and fixture.session */
int setup_logged_in(void **state); /* and the user is logged in */
int teardown_tpm(void **state);    /* for setup_tpm, where the test has not initialised */
int teardown_module(void **state); /* for any of them */

#define TPM_TEST(test) cmocka_unit_test_setup_teardown(test, setup_tpm, teardown_tpm)
#define MODULE_TEST(test) cmocka_unit_test_setup_teardown(test, setup_module, teardown_module)
#define TOKEN_TEST(test) cmocka_unit_test_setup_teardown(test, setup_token, teardown_module)
#define LOGGED_IN_TEST(test) cmocka_unit_test_setup_teardown(test, setup_logged_in, teardown_module)

/* Initialises the token in fixture.slot with SO_PIN and `user_pin`; "" makes one with no PIN. */
void fixture_init_token(const char *user_pin);

/* Opens another session; `flags` is CKF_RW_SESSION or 0. */
CK_SESSION_HANDLE fixture_open_session(CK_FLAGS flags);

void fixture_login(void);

/* Finalises, initialises and opens fixture.session again, as a new process would. No login. */
void fixture_reload(void);
