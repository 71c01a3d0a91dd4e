/* Keys that want the PIN at each use: CKA_ALWAYS_AUTHENTICATE, and 2.11's CKA_SECONDARY_AUTH. */
#include <stdio.h>
#include <sys/stat.h>

#include "objects/samples.h"

static const CK_ATTRIBUTE_TYPE flags[] = {CKA_ALWAYS_AUTHENTICATE, CKA_SECONDARY_AUTH};

static void answer_prompts_with(const char *pin)
{
    const char *path = scratch_path("askpass");
    FILE *script = fopen(path, "w");
    assert_non_null(script);
    fprintf(script, "#!/bin/sh\necho %s\n", pin);
    fclose(script);
    assert_int_equal(chmod(path, 0700), 0);
    setenv("HOLDFAST_ASKPASS", path, 1);
}

static void start_signing(CK_OBJECT_HANDLE key)
{
    assert_ok(C_SignInit(fixture.session, MECHANISM(CKM_ECDSA_SHA256), key));
}

static CK_RV finish_signing(void)
{
    uint8_t signature[64];
    return C_Sign(fixture.session, (CK_BYTE[]){1}, 1, signature, &(CK_ULONG){sizeof signature});
}

static CK_RV prove(const char *pin)
{
    return C_Login(fixture.session, CKU_CONTEXT_SPECIFIC, PIN(pin));
}

static CK_STATE session_state(void)
{
    CK_SESSION_INFO info;
    assert_ok(C_GetSessionInfo(fixture.session, &info));
    return info.state;
}

static void such_a_key_is_private_and_unextractable_and_so_are_its_copies(UNUSED void **state)
{
    for (size_t i = 0; i < LENGTH(flags); i++)
        EACH_WAY (EC_PRIVATE) {
            assert_rv(try_make(way, EC_PRIVATE, TEMPLATE(YES(flags[i]), NO(CKA_PRIVATE)), NULL),
                      CKR_TEMPLATE_INCONSISTENT);
            assert_rv(
                try_make(way, EC_PRIVATE, TEMPLATE(YES(flags[i]), YES(CKA_EXTRACTABLE)), NULL),
                CKR_TEMPLATE_INCONSISTENT);
            const CK_OBJECT_HANDLE key = make(way, EC_PRIVATE, TEMPLATE(YES(flags[i])));
            assert_has(copy_of(key, NO_TEMPLATE), YES(flags[i]), YES(CKA_HOLDFAST_TPM_WANTS_PIN),
                       NO(CKA_EXTRACTABLE));
            assert_unchangeable(key, CKR_ATTRIBUTE_READ_ONLY, NO(flags[i]));
            assert_unchangeable(key, CKR_ATTRIBUTE_READ_ONLY, NO(CKA_PRIVATE));
            assert_unchangeable(key, CKR_ATTRIBUTE_READ_ONLY, YES(CKA_EXTRACTABLE));
        }
}

static void one_proof_of_the_pin_covers_one_operation(UNUSED void **state)
{
    EACH_WAY (EC_PRIVATE) {
        const CK_OBJECT_HANDLE key = make(way, EC_PRIVATE, TEMPLATE(YES(CKA_ALWAYS_AUTHENTICATE)));
        start_signing(key);
        assert_ok(prove(USER_PIN));
        assert_int_equal(session_state(), CKS_RW_USER_FUNCTIONS);
        assert_ok(finish_signing());
        start_signing(key);
        assert_rv(finish_signing(), CKR_USER_NOT_LOGGED_IN);
    }
}

static void only_the_step_that_uses_the_key_needs_the_proof(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = make(CREATED, EC_PRIVATE, TEMPLATE(YES(CKA_ALWAYS_AUTHENTICATE)));
    uint8_t signature[64];
    CK_ULONG size = sizeof signature;
    start_signing(key);
    assert_ok(C_SignUpdate(fixture.session, (CK_BYTE[]){1}, 1));
    assert_rv(C_SignFinal(fixture.session, signature, &size), CKR_USER_NOT_LOGGED_IN);
    start_signing(key);
    assert_ok(C_SignUpdate(fixture.session, (CK_BYTE[]){1}, 1));
    assert_ok(prove(USER_PIN));
    assert_ok(C_SignFinal(fixture.session, signature, &size));
}

static void a_failed_operation_spends_the_proof_too(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = make(CREATED, RSA_PRIVATE, TEMPLATE(YES(CKA_ALWAYS_AUTHENTICATE)));
    uint8_t block[256] = {0, 1, 2};
    assert_ok(C_DecryptInit(fixture.session, MECHANISM(CKM_RSA_X_509), key));
    assert_ok(prove(USER_PIN));
    assert_rv(C_Decrypt(fixture.session, block, 3, block, &(CK_ULONG){sizeof block}),
              CKR_ENCRYPTED_DATA_LEN_RANGE);
    assert_ok(C_DecryptInit(fixture.session, MECHANISM(CKM_RSA_X_509), key));
    assert_rv(C_Decrypt(fixture.session, block, sizeof block, block, &(CK_ULONG){sizeof block}),
              CKR_USER_NOT_LOGGED_IN);
}

static void a_wrong_pin_takes_back_an_earlier_proof(UNUSED void **state)
{
    start_signing(make(CREATED, EC_PRIVATE, TEMPLATE(YES(CKA_ALWAYS_AUTHENTICATE))));
    assert_ok(prove(USER_PIN));
    assert_rv(prove("wrong-pin"), CKR_PIN_INCORRECT);
    assert_rv(finish_signing(), CKR_USER_NOT_LOGGED_IN);
    start_signing(make(CREATED, EC_PRIVATE, TEMPLATE(YES(CKA_ALWAYS_AUTHENTICATE))));
    assert_ok(prove(USER_PIN));
    assert_ok(finish_signing());
}

static void a_wrong_pin_is_as_if_none_had_been_given(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key =
        make(GENERATED, EC_PRIVATE, TEMPLATE(YES(CKA_ALWAYS_AUTHENTICATE)));
    start_signing(key);
    assert_rv(prove("wrong-pin"), CKR_PIN_INCORRECT);
    assert_int_equal(session_state(), CKS_RW_USER_FUNCTIONS);
    assert_rv(finish_signing(), CKR_USER_NOT_LOGGED_IN);
    start_signing(key);
    assert_rv(prove("wrong-pin"), CKR_PIN_INCORRECT);
    assert_ok(prove(USER_PIN));
    assert_ok(finish_signing());
}

static void an_ordinary_key_takes_no_proof_and_carries_on(UNUSED void **state)
{
    assert_rv(prove(USER_PIN), CKR_OPERATION_NOT_INITIALIZED);
    start_signing(make(GENERATED, EC_PRIVATE, NO_TEMPLATE));
    assert_rv(prove(USER_PIN), CKR_OPERATION_NOT_INITIALIZED);
    assert_ok(finish_signing());
}

static void
secondary_authentication_asks_for_the_pin_itself_and_reports_its_state(UNUSED void **state)
{
    CK_TOKEN_INFO info;
    assert_ok(C_GetTokenInfo(fixture.slot, &info));
    assert_true(info.flags & CKF_SECONDARY_AUTHENTICATION);
    const CK_OBJECT_HANDLE ordinary = make(GENERATED, EC_PRIVATE, NO_TEMPLATE);
    const CK_OBJECT_HANDLE key = make(GENERATED, EC_PRIVATE, TEMPLATE(YES(CKA_SECONDARY_AUTH)));
    answer_prompts_with(USER_PIN);
    assert_key_signs(fixture.session, key);
    assert_has(key, NUMBER(CKA_AUTH_PIN_FLAGS, 0), NO(CKA_ALWAYS_AUTHENTICATE));

    answer_prompts_with("wrong-pin");
    start_signing(key);
    assert_rv(finish_signing(), CKR_PIN_INCORRECT);
    assert_has(key, NUMBER(CKA_AUTH_PIN_FLAGS, CKF_USER_PIN_COUNT_LOW));
    assert_has(ordinary, NUMBER(CKA_AUTH_PIN_FLAGS, 0));
}

static void the_last_wrong_pin_locks_it_and_logs_the_user_out(UNUSED void **state)
{
    const CK_OBJECT_HANDLE secondary =
        make(GENERATED, EC_PRIVATE, TEMPLATE(YES(CKA_SECONDARY_AUTH)));
    start_signing(make(GENERATED, EC_PRIVATE, TEMPLATE(YES(CKA_ALWAYS_AUTHENTICATE))));
    for (int i = 0; i < 9; i++)
        assert_rv(prove("wrong-pin"), CKR_PIN_INCORRECT);
    assert_has(secondary,
               NUMBER(CKA_AUTH_PIN_FLAGS, CKF_USER_PIN_COUNT_LOW | CKF_USER_PIN_FINAL_TRY));
    assert_rv(prove("wrong-pin"), CKR_PIN_LOCKED);
    assert_int_equal(session_state(), CKS_RW_PUBLIC_SESSION);

    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_ok(C_InitPIN(fixture.session, PIN(USER_PIN)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        OBJECT_TEST(such_a_key_is_private_and_unextractable_and_so_are_its_copies),
        OBJECT_TEST(one_proof_of_the_pin_covers_one_operation),
        OBJECT_TEST(only_the_step_that_uses_the_key_needs_the_proof),
        OBJECT_TEST(a_failed_operation_spends_the_proof_too),
        OBJECT_TEST(a_wrong_pin_takes_back_an_earlier_proof),
        OBJECT_TEST(a_wrong_pin_is_as_if_none_had_been_given),
        OBJECT_TEST(an_ordinary_key_takes_no_proof_and_carries_on),
        OBJECT_TEST(secondary_authentication_asks_for_the_pin_itself_and_reports_its_state),
        OBJECT_TEST(the_last_wrong_pin_locks_it_and_logs_the_user_out),
    };
    return cmocka_run_group_tests(tests, setup_samples, teardown_module);
}
