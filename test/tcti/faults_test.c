/*
 * Each kind of fault, at each TPM command of each kind of call. The caller must get a right answer
 * or a clean error, and afterwards all must be as if nothing had happened.
 */
/* Labels: long */
#include <stdio.h>

#include "cryptoki/functions_3.h"
#include "tpm/bench.h"

struct scenario {
    void (*prepare)(void);
    CK_RV (*act)(void); /* checks the answer, if it gets one */
    void (*settle)(CK_RV rv);
    bool proves_pin; /* and so may not be repeated by the module */
};

static const char *const pins[] = {USER_PIN, "another-pin"};
static size_t current_pin;
static size_t objects_before;
static char situation[256];

#define check(condition) ((condition) ? (void)0 : broken(#condition))

static void broken(const char *condition)
{
    fail_msg("%s: not %s", situation, condition);
}

static CK_OBJECT_HANDLE key_named(const char *label)
{
    return only_match(fixture.session, TEMPLATE(YES(CKA_SIGN), TEXT(CKA_LABEL, label)));
}

static CK_RV log_in(void)
{
    return C_Login(fixture.session, CKU_USER, PIN(pins[current_pin]));
}

static void log_out(void)
{
    assert_ok(C_Logout(fixture.session));
}

static CK_RV sign_by(const char *label, bool reauthenticate)
{
    const CK_OBJECT_HANDLE key = key_named(label);
    struct chunk message = chunk_of(view_of_string(situation));
    struct chunk signature = {.size = sizeof signature.data};
    TRY(C_SignInit(fixture.session, MECHANISM(CKM_ECDSA_SHA256), key));
    if (reauthenticate)
        TRY(C_Login(fixture.session, CKU_CONTEXT_SPECIFIC, PIN(pins[current_pin])));
    TRY(C_Sign(fixture.session, message.data, message.size, signature.data, &signature.size));
    EVP_PKEY *judge = openssl_public_key(fixture.session, key);
    check(openssl_verifies(judge, "SHA256", VIEW(message), VIEW(signature)));
    EVP_PKEY_free(judge);
    return CKR_OK;
}

static CK_RV sign_with_the_loaded_key(void)
{
    return sign_by("first", false);
}

static CK_RV sign_with_another_key(void)
{
    return sign_by("second", false);
}

static CK_RV sign_after_a_proof(void)
{
    return sign_by("guarded", true);
}

static void cancel_signing(UNUSED CK_RV rv)
{
    assert_ok(C_SessionCancel(fixture.session, CKF_SIGN));
}

static CK_RV run_a_long_hmac(void)
{
    static const uint8_t data[3000] = {1};
    struct chunk expected = {0};
    struct chunk mac = {0};
    assert_non_null(EVP_Q_mac(NULL, "HMAC", NULL, "SHA256", NULL, key_auth.data, key_auth.size,
                              data, sizeof data, expected.data, 32, &expected.size));
    TRY(try_sign(fixture.session, MECHANISM(CKM_SHA256_HMAC), key_named("hmac"), ARRAY_VIEW(data),
                 &mac));
    check(view_equal(VIEW(mac), VIEW(expected)));
    return CKR_OK;
}

static CK_RV run_aes(void)
{
    struct chunk plain = {.size = 1104};
    struct chunk expected = {.size = plain.size};
    struct chunk cipher = {.size = plain.size};
    uint8_t iv[16] = {1};
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    assert_true(EVP_EncryptInit(context, EVP_aes_256_cbc(), key_auth.data, iv));
    assert_true(EVP_EncryptUpdate(context, expected.data, &(int){0}, plain.data, (int)plain.size));
    EVP_CIPHER_CTX_free(context);
    TRY(C_EncryptInit(fixture.session, MECHANISM_WITH(CKM_AES_CBC, iv), key_named("aes")));
    TRY(C_Encrypt(fixture.session, plain.data, plain.size, cipher.data, &cipher.size));
    check(view_equal(VIEW(cipher), VIEW(expected)));
    return CKR_OK;
}

static void count_objects(void)
{
    objects_before = count_matches(fixture.session, NO_TEMPLATE);
}

static CK_RV generate_a_pair(void)
{
    struct pair pair = {0};
    return C_GenerateKeyPair(fixture.session, MECHANISM(CKM_EC_KEY_PAIR_GEN),
                             TEMPLATE(YES(CKA_TOKEN), BYTES(CKA_EC_PARAMS, P256_PARAMS)),
                             TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "new")), &pair.public_key,
                             &pair.private_key);
}

static CK_RV import_a_key(void)
{
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    return C_CreateObject(fixture.session,
                          TEMPLATE(YES(CKA_TOKEN), NUMBER(CKA_CLASS, CKO_PRIVATE_KEY),
                                   NUMBER(CKA_KEY_TYPE, CKK_EC), BYTES(CKA_EC_PARAMS, P256_PARAMS),
                                   BYTES(CKA_VALUE, VIEW(key_auth)), TEXT(CKA_LABEL, "new")),
                          &key);
}

static void use_the_new_key(CK_RV rv)
{
    if (rv != CKR_OK) {
        check(count_matches(fixture.session, NO_TEMPLATE) == objects_before);
        return;
    }
    check(sign_by("new", false) == CKR_OK);
    assert_ok(C_DestroyObject(fixture.session, key_named("new")));
}

static void finish_logging_in(CK_RV rv)
{
    check(rv == CKR_OK || log_in() == CKR_OK);
}

static CK_RV change_the_pin(void)
{
    return C_SetPIN(fixture.session, PIN(pins[current_pin]), PIN(pins[!current_pin]));
}

static CK_RV reset_the_pin(void)
{
    TRY(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    return C_InitPIN(fixture.session, PIN(pins[!current_pin]));
}

/* After an error either PIN may hold, since the TPM may have acted before its reply was lost. */
static void find_the_one_pin_that_works(CK_RV rv)
{
    fixture_reload();
    const bool old_works = log_in() == CKR_OK;
    if (old_works)
        log_out();
    current_pin = !current_pin;
    const bool new_works = log_in() == CKR_OK;
    check(old_works != new_works);
    check(new_works || rv != CKR_OK);
    if (old_works) {
        current_pin = !current_pin;
        assert_ok(log_in());
    }
}

static bool is_restart(enum fault fault)
{
    return fault == FAULT_POWER_CUT || fault == FAULT_SUSPEND || fault == FAULT_CONTEXT_GAP;
}

static bool run_once(const struct scenario *scenario, enum fault fault, size_t position)
{
    if (scenario->prepare)
        scenario->prepare();
    tap_arm(fault, position);
    const CK_RV rv = scenario->act();
    const TPM2_CC struck = tap_struck();
    const char *cause = failure_cause(rv);
    snprintf(situation, sizeof situation, "%s at command %zu (%#x) gave %#lx (%s)",
             fault_name(fault), position, struck, rv, cause ? cause : "no cause");
    check(rv == CKR_OK || (struck && cause && (rv == CKR_DEVICE_ERROR || rv == CKR_NO_TPM)));
    check(rv == CKR_OK || scenario->proves_pin || !is_restart(fault));
    check(tap_tries_spent() == 0);

    tap_reset();
    if (scenario->settle)
        scenario->settle(rv);
    check(sign_with_the_loaded_key() == CKR_OK);
    if (fault == FAULT_TAKEN_OVER) {
        simulator_reset();
        check(sign_with_the_loaded_key() == CKR_OK);
    }
    check(simulator_count_handles(TPM2_HT_TRANSIENT) == 1);
    check(count_loaded() <= 2);
    check(simulator_count_handles(TPM2_HT_NV_INDEX) <= 1);
    return struck != 0;
}

static void sweep(void **state)
{
    for (enum fault fault = 0; fault < FAULTS; fault++) {
        size_t position = 0;
        while (run_once(*state, fault, position))
            position++;
        assert_true(position > 0);
    }
}

static int setup_keys(void **state)
{
    setup_logged_in(state);
    /* Once an SO PIN has been used, the TPM counts each power cut as a wrong one. */
    assert_int_equal(child_run(COMMAND("tpm2_dictionarylockout", "-s", "-n", "100000", "-t", "1000",
                                       "-l", "1000")),
                     0);
    current_pin = 0;
    const CK_SESSION_HANDLE session = fixture.session;
    new_secret_key(session, CKK_AES, VIEW(key_auth),
                   TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "aes")));
    new_secret_key(session, CKK_GENERIC_SECRET, VIEW(key_auth),
                   TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "hmac")));
    new_ec_pair(session, P256_PARAMS,
                TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "guarded"), YES(CKA_ALWAYS_AUTHENTICATE)));
    new_ec_pair(session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "second")));
    new_ec_pair(session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "first")));
    assert_ok(sign_with_the_loaded_key());
    return 0;
}

static int setup_swtpm(void **state)
{
    tap_play("");
    return setup_keys(state);
}

static int setup_minimal_chip(void **state)
{
    tap_play("minimal");
    return setup_keys(state);
}

/* clang-format off */
#define SWEEP(chip, action, ...) \
    {#action " (" #chip ")", sweep, setup_##chip, teardown_module, \
     &(struct scenario){.act = (action), __VA_ARGS__}}
/* clang-format on */
#define SWEEP_BOTH(...) SWEEP(swtpm, __VA_ARGS__), SWEEP(minimal_chip, __VA_ARGS__)

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        SWEEP_BOTH(sign_with_the_loaded_key, .proves_pin = false),
        SWEEP_BOTH(sign_with_another_key, .proves_pin = false),
        SWEEP_BOTH(run_aes, .proves_pin = false),
        SWEEP(swtpm, run_a_long_hmac, .proves_pin = false),
        SWEEP(swtpm, generate_a_pair, .prepare = count_objects, .settle = use_the_new_key),
        SWEEP(swtpm, import_a_key, .prepare = count_objects, .settle = use_the_new_key),
        SWEEP_BOTH(log_in, .prepare = log_out, .settle = finish_logging_in, .proves_pin = true),
        SWEEP_BOTH(sign_after_a_proof, .settle = cancel_signing, .proves_pin = true),
        SWEEP_BOTH(change_the_pin, .settle = find_the_one_pin_that_works, .proves_pin = true),
        SWEEP_BOTH(reset_the_pin, .prepare = log_out, .settle = find_the_one_pin_that_works,
                   .proves_pin = true),
    };
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
