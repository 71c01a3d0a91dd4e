/*
 * It is the TPM that keeps a PIN window. These tests take the ticket that the module was given off
 * the bus, hold all else that a logged-in process holds, and send the TPM their own commands.
 */
#include <stdio.h>
#include <sys/stat.h>
#include <time.h>
#include <tss2/tss2_mu.h>
#include <unistd.h>

#include "cryptoki/functions_3.h"
#include "security/secrets.h"
#include "support/support.h"
#include "support/wrap.h"
#include "tcti/tap.h"

enum {
    HOUR = 3600,
    SHORT_WINDOW = 4,
};

static TPM2B_TIMEOUT timeout;
static TPMT_TK_AUTH ticket;
static time_t slept;

WRAP(int, clock_gettime, clockid_t clock, struct timespec *now)
{
    const int result = real_clock_gettime(clock, now);
    now->tv_sec += clock == CLOCK_BOOTTIME ? slept : 0;
    return result;
}

static TSS2_RC note_the_ticket(struct exchange *exchange)
{
    const TSS2_RC rc = exchange_forward(exchange);
    size_t used = TPM_HEADER_SIZE + 4;
    if (exchange_command_code(exchange) == TPM2_CC_PolicySecret) {
        assert_ok(Tss2_MU_TPM2B_TIMEOUT_Unmarshal(exchange->response, TPM2_MAX_RESPONSE_SIZE, &used,
                                                  &timeout));
        assert_ok(Tss2_MU_TPMT_TK_AUTH_Unmarshal(exchange->response, TPM2_MAX_RESPONSE_SIZE, &used,
                                                 &ticket));
    }
    return rc;
}

static CK_OBJECT_HANDLE make_window_key(const char *label, CK_ULONG seconds)
{
    const char *askpass = scratch_path("askpass");
    FILE *script = fopen(askpass, "we");
    assert_non_null(script);
    fputs("#!/bin/sh\necho " USER_PIN "\n", script);
    assert_int_equal(fclose(script) | chmod(askpass, S_IRWXU), 0);
    assert_int_equal(setenv("HOLDFAST_ASKPASS", askpass, 1), 0);
    return new_ec_pair(fixture.session, P256_PARAMS,
                       TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, label),
                                NUMBER(CKA_HOLDFAST_PIN_WINDOW, seconds)))
        .private_key;
}

static size_t pins_to_sign(const char *label)
{
    tap_reset();
    assert_ok(module_signs(label, NULL));
    return tap_count_of(TPM2_CC_PolicySecret);
}

/* Signing may come too late on a busy machine, and the ticket is given even so. */
static void take_a_ticket_for(const char *label)
{
    ticket = (TPMT_TK_AUTH){0};
    filter_intercept(note_the_ticket);
    const CK_RV rv = module_signs(label, NULL);
    assert_true(rv == CKR_OK || rv == CKR_DEVICE_ERROR);
    tap_reset();
    assert_int_not_equal(ticket.digest.size, 0);
}

static TPM2B_NONCE reference_of(const char *label)
{
    static const char purpose[] = "holdfast PIN window";
    const struct held_key key = hold_key(label, USER_PIN);
    TPM2B_NONCE reference = {.size = TPM2_SHA256_DIGEST_SIZE};
    assert_non_null(EVP_Q_mac(NULL, "HMAC", NULL, "SHA256", NULL, key.auth.data, key.auth.size,
                              (const uint8_t *)purpose, strlen(purpose), reference.buffer,
                              reference.size, NULL));
    return reference;
}

static TPM2_RC show_ticket(TPM2_HANDLE session, TPM2B_NONCE reference)
{
    const struct token_record token = stored_token();
    struct tpm_name name;
    assert_ok(tpm_guard_name(&token.authorization.guard, &name));
    TPM2B_NAME guard = {.size = (uint16_t)name.size};
    view_copy(guard.name, VIEW(name));
    return direct_code(Tss2_Sys_PolicyTicket(direct(), session, NULL, &timeout, NULL, &reference,
                                             &guard, &ticket, NULL));
}

static TPM2_RC sign_by_ticket(const char *label, TPM2B_NONCE reference)
{
    const struct held_key key = hold_key(label, USER_PIN);
    direct_flush();
    const TPM2_HANDLE session = direct_start_policy();
    TPM2_RC rc = show_ticket(session, reference);
    if (rc == TPM2_RC_SUCCESS) {
        direct_policy_password(session);
        rc = direct_sign(direct_load(&key.blob), POLICY(session, VIEW(key.auth)));
    }
    direct_flush();
    return rc;
}

static void one_pin_serves_its_key_alone_until_the_logout(UNUSED void **state)
{
    make_window_key("one", HOUR);
    make_window_key("other", HOUR);
    assert_int_equal(pins_to_sign("one"), 1);
    assert_int_equal(pins_to_sign("one"), 0);
    assert_int_equal(pins_to_sign("other"), 1);
    assert_int_equal(pins_to_sign("one") + pins_to_sign("other"), 0);
    assert_ok(C_Logout(fixture.session));
    fixture_login();
    assert_int_equal(pins_to_sign("one"), 1);
}

static void a_ticket_opens_its_own_key_and_no_other(UNUSED void **state)
{
    make_window_key("one", HOUR);
    make_window_key("other", HOUR);
    take_a_ticket_for("one");
    assert_int_equal(sign_by_ticket("one", reference_of("one")), TPM2_RC_SUCCESS);
    assert_int_equal(sign_by_ticket("other", reference_of("one")), TPM2_RC_POLICY_FAIL);
    assert_int_equal(sign_by_ticket("other", reference_of("other")), TPM2_RC_TICKET);
    assert_int_equal(sign_by_ticket("guarded", reference_of("one")), TPM2_RC_POLICY_FAIL);
    assert_int_equal(sign_by_ticket("guarded", (TPM2B_NONCE){0}), TPM2_RC_TICKET);

    const struct held_key key = hold_key("one", USER_PIN);
    assert_int_equal(direct_sign(direct_load(&key.blob), PASSWORD(VIEW(key.auth))),
                     TPM2_RC_AUTH_UNAVAILABLE);
    direct_flush();
}

static void a_ticket_does_not_unseal_the_root_secret(UNUSED void **state)
{
    make_window_key("one", HOUR);
    take_a_ticket_for("one");
    const TPM2B_NONCE reference = reference_of("one");
    const struct token_record token = stored_token();
    struct chunk root = {0};
    direct_flush();
    const TPM2_HANDLE session = direct_start_policy();
    assert_int_equal(show_ticket(session, reference), TPM2_RC_SUCCESS);
    assert_int_equal(direct_unseal(direct_load(&token.authorization.root_sealed),
                                   POLICY(session, NO_BYTES), &root),
                     TPM2_RC_POLICY_FAIL);
    direct_flush();
}

static void a_ticket_opens_nothing_after_its_time(UNUSED void **state)
{
    make_window_key("one", SHORT_WINDOW);
    take_a_ticket_for("one");
    sleep(SHORT_WINDOW + 1);
    assert_int_equal(sign_by_ticket("one", reference_of("one")), TPM2_RC_EXPIRED);
    timeout.buffer[2] ^= 1;
    assert_int_equal(sign_by_ticket("one", reference_of("one")), TPM2_RC_TICKET);
}

static void a_ticket_opens_nothing_after_a_restart(UNUSED void **state)
{
    make_window_key("one", HOUR);
    take_a_ticket_for("one");
    simulator_restart();
    assert_int_equal(sign_by_ticket("one", reference_of("one")), TPM2_RC_TICKET);
    assert_int_equal(pins_to_sign("one"), 1);
    assert_int_equal(pins_to_sign("one"), 0);
}

static void sleep_counts_toward_the_window_although_the_tpms_clock_stood(UNUSED void **state)
{
    make_window_key("one", HOUR);
    assert_int_equal(pins_to_sign("one"), 1);
    slept += HOUR / 2;
    assert_int_equal(pins_to_sign("one"), 0);
    slept += HOUR / 2;
    assert_int_equal(pins_to_sign("one"), 1);
}

static CK_RV try_window(CK_ATTRIBUTE *template, CK_ULONG length)
{
    struct pair pair = {0};
    return C_GenerateKeyPair(fixture.session, MECHANISM(CKM_EC_KEY_PAIR_GEN),
                             TEMPLATE(BYTES(CKA_EC_PARAMS, P256_PARAMS)), template, length,
                             &pair.public_key, &pair.private_key);
}

static void the_window_is_fixed_when_the_key_is_made(UNUSED void **state)
{
    const CK_SESSION_HANDLE session = fixture.session;
    const CK_OBJECT_HANDLE key = make_window_key("one", HOUR);
    CK_OBJECT_HANDLE copy = CK_INVALID_HANDLE;
    assert_int_equal(get_number(session, key, CKA_HOLDFAST_PIN_WINDOW), HOUR);
    assert_true(get_flag(session, key, CKA_SECONDARY_AUTH));
    assert_false(get_flag(session, key, CKA_ALWAYS_AUTHENTICATE));
    assert_int_equal(count_matches(session, TEMPLATE(NUMBER(CKA_HOLDFAST_PIN_WINDOW, 0))), 1);
    assert_rv(C_SetAttributeValue(session, key, TEMPLATE(NUMBER(CKA_HOLDFAST_PIN_WINDOW, 7200))),
              CKR_ATTRIBUTE_READ_ONLY);
    assert_rv(C_CopyObject(session, key, TEMPLATE(NUMBER(CKA_HOLDFAST_PIN_WINDOW, 7200)), &copy),
              CKR_ATTRIBUTE_READ_ONLY);
    assert_rv(try_window(TEMPLATE(NUMBER(CKA_HOLDFAST_PIN_WINDOW, MAX_PIN_WINDOW + 1))),
              CKR_ATTRIBUTE_VALUE_INVALID);
    assert_rv(
        try_window(TEMPLATE(NUMBER(CKA_HOLDFAST_PIN_WINDOW, 1), YES(CKA_ALWAYS_AUTHENTICATE))),
        CKR_TEMPLATE_INCONSISTENT);
    assert_rv(try_window(TEMPLATE(NUMBER(CKA_HOLDFAST_PIN_WINDOW, 1), YES(CKA_EXTRACTABLE))),
              CKR_TEMPLATE_INCONSISTENT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_BOTH_GUARDS(one_pin_serves_its_key_alone_until_the_logout),
        WITH_BOTH_GUARDS(a_ticket_opens_its_own_key_and_no_other),
        WITH_BOTH_GUARDS(a_ticket_does_not_unseal_the_root_secret),
        WITH_BOTH_GUARDS(a_ticket_opens_nothing_after_its_time),
        WITH_BOTH_GUARDS(a_ticket_opens_nothing_after_a_restart),
        INDEX_TEST(sleep_counts_toward_the_window_although_the_tpms_clock_stood),
        INDEX_TEST(the_window_is_fixed_when_the_key_is_made),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
