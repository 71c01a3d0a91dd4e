/*
 * It is the TPM that enforces re-authentication. These tests hold all that a logged-in process
 * holds, and send the TPM their own commands.
 */
#include <openssl/ec.h>

#include "security/secrets.h"
#include "support/support.h"
#include "tcti/tap.h"

static struct token_record token;
static struct secrets secrets;
static struct held_key key;

/* Returns the key's handle. */
static TPM2_HANDLE take_over(const char *label)
{
    key = hold_key(label, USER_PIN);
    token = stored_token();
    secrets = secrets_of(&token, USER_PIN, SO_PIN);
    return direct_load(&key.blob);
}

static TPM2_RC sign_in(TPM2_HANDLE session, TPM2_HANDLE handle)
{
    direct_policy_password(session);
    return direct_sign(handle, POLICY(session, VIEW(key.auth)));
}

/* Shows that the refusals below are not for want of the right auth value. */
static void what_a_login_gives_is_enough_for_an_ordinary_key(UNUSED void **state)
{
    make_key("ordinary", false);
    const TPM2_HANDLE handle = take_over("ordinary");
    assert_int_equal(direct_sign(handle, PASSWORD(NO_BYTES)), TPM2_RC_BAD_AUTH);
    assert_int_equal(direct_sign(handle, PASSWORD(VIEW(key.auth))), TPM2_RC_SUCCESS);
    direct_flush();
}

static void assert_a_login_is_not_enough_for(const char *label)
{
    const TPM2_HANDLE handle = take_over(label);
    assert_int_equal(direct_sign(handle, PASSWORD(VIEW(key.auth))), TPM2_RC_AUTH_UNAVAILABLE);
    assert_int_equal(sign_in(direct_start_policy(), handle), TPM2_RC_POLICY_FAIL);
    assert_int_equal(sign_in(direct_prove(TPM2_RH_OWNER, NO_BYTES), handle), TPM2_RC_POLICY_FAIL);
    direct_flush();
}

static void the_auth_value_does_not_sign_without_the_pin(UNUSED void **state)
{
    assert_ok(module_signs("guarded", USER_PIN));
    assert_a_login_is_not_enough_for("guarded");
}

static void nor_does_that_of_an_imported_key(UNUSED void **state)
{
    EVP_PKEY *outside = EVP_EC_gen("P-256");
    new_private_key_from(
        fixture.session, outside,
        TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "imported"), YES(CKA_ALWAYS_AUTHENTICATE)));
    EVP_PKEY_free(outside);
    assert_ok(module_signs("imported", USER_PIN));
    assert_a_login_is_not_enough_for("imported");

    /* It is not fixed to this TPM, so only its policy keeps it from being copied out. */
    const TPM2_HANDLE handle = direct_load(&key.blob);
    const TPM2_HANDLE session =
        direct_prove(direct_guard(&token.authorization.guard), VIEW(secrets.pin));
    direct_policy_password(session);
    const TSS2L_SYS_AUTH_COMMAND sessions = direct_sessions(POLICY(session, VIEW(key.auth)));
    TPM2B_PRIVATE copy = {0};
    assert_int_equal(
        direct_code(Tss2_Sys_Duplicate(direct(), handle, TPM2_RH_NULL, &sessions, NULL,
                                       &(TPMT_SYM_DEF_OBJECT){.algorithm = TPM2_ALG_NULL}, NULL,
                                       &copy, NULL, NULL)),
        TPM2_RC_POLICY_FAIL);
    direct_flush();
}

static void nothing_that_a_login_keeps_passes_for_the_pin_or_the_admin_secret(UNUSED void **state)
{
    take_over("guarded");
    direct_flush();
    const TPM2_HANDLE guard = direct_guard(&token.authorization.guard);
    const TPM2_HANDLE admin = direct_load(&token.authorization.guard.admin);
    const TPM2_HANDLE session = direct_start_policy();
    const struct view held[] = {VIEW(key.auth), VIEW(secrets.token_key)};
    const TPM2_RC wrong =
        token.authorization.guard.kind == GUARD_INDEX ? TPM2_RC_BAD_AUTH : TPM2_RC_AUTH_FAIL;
    assert_int_equal(direct_policy_secret(session, guard, VIEW(secrets.pin)), TPM2_RC_SUCCESS);
    assert_int_equal(direct_policy_secret(session, admin, VIEW(secrets.admin)), TPM2_RC_SUCCESS);
    for (size_t i = 0; i < LENGTH(held); i++) {
        assert_int_equal(direct_policy_secret(session, guard, held[i]), wrong);
        assert_int_equal(direct_policy_secret(session, admin, held[i]), TPM2_RC_BAD_AUTH);
    }
    direct_flush();
}

static void one_proof_of_the_pin_signs_once(UNUSED void **state)
{
    const TPM2_HANDLE handle = take_over("guarded");
    const TPM2_HANDLE session =
        direct_prove(direct_guard(&token.authorization.guard), VIEW(secrets.pin));
    assert_int_equal(sign_in(session, handle), TPM2_RC_SUCCESS);
    assert_int_equal(sign_in(session, handle), TPM2_RC_POLICY_FAIL);
    direct_flush();
}

static void a_saved_copy_of_a_proof_does_not_sign_again(UNUSED void **state)
{
    const TPM2_HANDLE handle = take_over("guarded");
    TPM2_HANDLE session = direct_prove(direct_guard(&token.authorization.guard), VIEW(secrets.pin));
    TPMS_CONTEXT copy = {0};
    TPMS_CONTEXT spent = {0};
    assert_int_equal(Tss2_Sys_ContextSave(direct(), session, &copy), TPM2_RC_SUCCESS);
    assert_int_equal(Tss2_Sys_ContextLoad(direct(), &copy, &session), TPM2_RC_SUCCESS);
    assert_int_equal(sign_in(session, handle), TPM2_RC_SUCCESS);
    assert_int_equal(Tss2_Sys_ContextSave(direct(), session, &spent), TPM2_RC_SUCCESS);
    assert_int_equal(direct_code(Tss2_Sys_ContextLoad(direct(), &copy, &session)), TPM2_RC_HANDLE);
    direct_flush();
}

static size_t tickets_refused;

/* The ticket ends the reply's parameters, and one with no digest proves nothing. */
static TSS2_RC watch_for_tickets(struct exchange *exchange)
{
    static const uint8_t no_ticket[] = {0x80, 0x23, 0x40, 0, 0, 7, 0, 0};
    const TSS2_RC rc = exchange_forward(exchange);
    if (exchange_command_code(exchange) == TPM2_CC_PolicySecret) {
        const uint8_t *parameters = exchange->response + TPM_HEADER_SIZE + 4;
        const size_t size = (size_t)read_big_endian(view_of(parameters - 4, 4));
        assert_memory_equal(parameters + size - sizeof no_ticket, no_ticket, sizeof no_ticket);
        tickets_refused++;
    }
    return rc;
}

static void the_modules_own_proof_leaves_no_satisfied_session_and_no_ticket(UNUSED void **state)
{
    assert_ok(module_signs("guarded", USER_PIN));
    tickets_refused = 0;
    filter_intercept(watch_for_tickets);
    assert_ok(module_signs("guarded", USER_PIN));
    assert_int_equal(tickets_refused, 1);
    for (TPM2_HANDLE slot = 0; slot < 64; slot++) {
        static const uint8_t no_steps[TPM2_SHA256_DIGEST_SIZE] = {0};
        TPM2B_DIGEST digest = {0};
        if (Tss2_Sys_PolicyGetDigest(direct(), TPM2_POLICY_SESSION_FIRST + slot, NULL, &digest,
                                     NULL) == TPM2_RC_SUCCESS)
            assert_view_equal(view_of(digest.buffer, digest.size), ARRAY_VIEW(no_steps));
    }
    assert_rv(module_signs("guarded", NULL), CKR_USER_NOT_LOGGED_IN);
    direct_flush();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        INDEX_TEST(what_a_login_gives_is_enough_for_an_ordinary_key),
        WITH_BOTH_GUARDS(the_auth_value_does_not_sign_without_the_pin),
        WITH_BOTH_GUARDS(nor_does_that_of_an_imported_key),
        WITH_BOTH_GUARDS(nothing_that_a_login_keeps_passes_for_the_pin_or_the_admin_secret),
        WITH_BOTH_GUARDS(one_proof_of_the_pin_signs_once),
        WITH_BOTH_GUARDS(a_saved_copy_of_a_proof_does_not_sign_again),
        WITH_BOTH_GUARDS(the_modules_own_proof_leaves_no_satisfied_session_and_no_ticket),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
