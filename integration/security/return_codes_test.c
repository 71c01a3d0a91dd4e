/* Each way of going wrong has its own return code, and changes nothing that is stored. */
#include <linux/capability.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/text.h"
#include "store/store.h"
#include "support/support.h"
#include "tcti/tap.h"

static char store_file[256];

static struct chunk store_digest(void)
{
    static uint8_t content[1 << 20];
    FILE *file = fopen(store_file, "re");
    assert_non_null(file);
    const size_t size = fread(content, 1, sizeof content, file);
    assert_true(feof(file));
    fclose(file);
    struct chunk digest = {0};
    assert_true(EVP_Q_digest(NULL, "SHA256", NULL, content, size, digest.data, &digest.size));
    return digest;
}

static void assert_store_is(struct chunk before)
{
    const struct chunk now = store_digest();
    assert_view_equal(VIEW(now), VIEW(before));
}

static int setup_key(void **state)
{
    tap_play("");
    setup_logged_in(state);
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN)));
    OWNED(store) store = NULL;
    assert_ok(store_open(getenv("HOLDFAST_STORE"), &store));
    snprintf(store_file, sizeof store_file, "%s", store_path(store));
    fixture_reload();
    return 0;
}

static CK_OBJECT_HANDLE the_key(void)
{
    return only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY)));
}

static void assert_all_is_well(void)
{
    fixture_reload();
    fixture_login();
    assert_key_signs(fixture.session, the_key());
}

static void assert_pins_get(CK_RV expected)
{
    const struct chunk before = store_digest();
    tap_reset();
    assert_rv(C_Login(fixture.session, CKU_USER, PIN(USER_PIN)), expected);
    assert_rv(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)), expected);
    assert_rv(C_SetPIN(fixture.session, PIN(USER_PIN), PIN("new-pin")), expected);
    assert_int_equal(tap_count_of(TPM2_CC_PolicySecret) + tap_count_of(TPM2_CC_Unseal), 0);
    assert_int_equal(count_matches(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY))),
                     1);
    assert_store_is(before);
}

static void a_wrong_pin_is_incorrect(UNUSED void **state)
{
    tap_reset();
    assert_rv(C_Login(fixture.session, CKU_USER, PIN("wrong")), CKR_PIN_INCORRECT);
    assert_rv(C_Login(fixture.session, CKU_SO, PIN("wrong")), CKR_PIN_INCORRECT);
    assert_rv(C_SetPIN(fixture.session, PIN("wrong"), PIN("new-pin")), CKR_PIN_INCORRECT);
    assert_int_equal(tap_tries_spent(), 3);
    assert_all_is_well();
}

static void a_pin_of_impossible_length_costs_no_try(UNUSED void **state)
{
    char endless[1000] = {0};
    memset(endless, 'x', sizeof endless - 1);
    tap_reset();
    assert_rv(C_Login(fixture.session, CKU_USER, PIN("123")), CKR_PIN_INCORRECT);
    assert_rv(C_Login(fixture.session, CKU_USER, PIN(endless)), CKR_PIN_INCORRECT);
    assert_int_equal(tap_count(), 0);
}

static void with_no_tpm_the_token_is_not_present(UNUSED void **state)
{
    simulator_stop();
    assert_pins_get(CKR_TOKEN_NOT_PRESENT);
    simulator_power_on();
    fixture_login();
}

static void a_device_that_is_not_there_is_not_present(UNUSED void **state)
{
    char tcti[300];
    snprintf(tcti, sizeof tcti, "device:%s", scratch_path("missing"));
    assert_int_equal(setenv("HOLDFAST_TCTI", tcti, 1), 0);
    fixture_reload();
    assert_pins_get(CKR_TOKEN_NOT_PRESENT);
}

/* Root may open anything, unless it gives up that right. */
static void respect_file_modes(bool respect)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    assert_int_equal(syscall(SYS_capget, &header, sets), 0);
    sets[0].effective = respect ? 0 : sets[0].permitted;
    assert_int_equal(syscall(SYS_capset, &header, sets), 0);
}

static void a_device_that_may_not_be_opened_is_rejected(UNUSED void **state)
{
    char tcti[300];
    snprintf(tcti, sizeof tcti, "device:%s", scratch_path("forbidden"));
    assert_int_equal(mknod(scratch_path("forbidden"), S_IFREG, 0), 0);
    assert_int_equal(setenv("HOLDFAST_TCTI", tcti, 1), 0);
    fixture_reload();
    respect_file_modes(true);
    assert_pins_get(CKR_FUNCTION_REJECTED);
    respect_file_modes(false);
}

static void a_cleared_tpm_is_not_recognized(UNUSED void **state)
{
    simulator_clear();
    assert_pins_get(CKR_TOKEN_NOT_RECOGNIZED);
}

static void another_tpm_is_not_recognized(UNUSED void **state)
{
    simulator_start();
    assert_int_equal(child_run(COMMAND(SOURCE_FOLDER "/test/tcti/provision-windows")), 0);
    assert_pins_get(CKR_TOKEN_NOT_RECOGNIZED);
}

/* The same template gives a storage key of the same shape, and the same index may be there too. */
static void a_tpm_that_now_serves_another_token_is_not_recognized(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    simulator_clear();
    assert_int_equal(setenv("HOLDFAST_STORE", scratch_path("second store"), 1), 0);
    assert_ok(C_Initialize(NULL));
    fixture_init_token(USER_PIN);
    assert_int_equal(setenv("HOLDFAST_STORE", scratch_path("store"), 1), 0);
    fixture_reload();
    assert_pins_get(CKR_TOKEN_NOT_RECOGNIZED);
}

static void clearing_the_tpm_under_a_login_is_noticed(UNUSED void **state)
{
    assert_all_is_well();
    simulator_clear();
    simulator_restart();
    struct chunk signature = {0};
    assert_rv(try_sign(fixture.session, MECHANISM(CKM_ECDSA_SHA256), the_key(),
                       view_of_string("a message"), &signature),
              CKR_TOKEN_NOT_RECOGNIZED);
}

/* Whoever is told that the TPM has been cleared will delete the token. */
static void a_storage_hierarchy_that_is_switched_off_is_not_a_cleared_tpm(UNUSED void **state)
{
    RUN("tpm2_hierarchycontrol", "-C", "p", "shEnable", "clear");
    assert_pins_get(CKR_FUNCTION_REJECTED);
    simulator_restart();
    assert_all_is_well();
}

static void an_evicted_storage_key_and_an_owner_password_are_not_a_cleared_tpm(UNUSED void **state)
{
    RUN("tpm2_evictcontrol", "-Q", "-c", "0x81000001");
    RUN("tpm2_changeauth", "-c", "owner", "secret");
    assert_pins_get(CKR_FUNCTION_REJECTED);
    RUN("tpm2_changeauth", "-c", "owner", "-p", "secret");
    assert_all_is_well();
}

static void a_damaged_store_is_a_general_error_and_is_left_as_it_is(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    FILE *file = fopen(store_file, "r+e");
    assert_non_null(file);
    fputs("this is no longer a database", file);
    fclose(file);
    const struct chunk before = store_digest();

    CK_UTF8CHAR label[32];
    text_pad(label, sizeof label, "new");
    assert_ok(C_Initialize(NULL));
    assert_rv(C_OpenSession(fixture.slot, CKF_SERIAL_SESSION, NULL, NULL, &fixture.session),
              CKR_GENERAL_ERROR);
    assert_rv(C_InitToken(fixture.slot, PIN(SO_PIN), label), CKR_GENERAL_ERROR);
    assert_store_is(before);
}

#define KEY_TEST(test) cmocka_unit_test_setup_teardown(test, setup_key, teardown_module)

int main(void)
{
    const struct CMUnitTest tests[] = {
        KEY_TEST(a_wrong_pin_is_incorrect),
        KEY_TEST(a_pin_of_impossible_length_costs_no_try),
        KEY_TEST(with_no_tpm_the_token_is_not_present),
        KEY_TEST(a_device_that_is_not_there_is_not_present),
        KEY_TEST(a_device_that_may_not_be_opened_is_rejected),
        KEY_TEST(a_cleared_tpm_is_not_recognized),
        KEY_TEST(another_tpm_is_not_recognized),
        KEY_TEST(a_tpm_that_now_serves_another_token_is_not_recognized),
        KEY_TEST(clearing_the_tpm_under_a_login_is_noticed),
        KEY_TEST(a_storage_hierarchy_that_is_switched_off_is_not_a_cleared_tpm),
        KEY_TEST(an_evicted_storage_key_and_an_owner_password_are_not_a_cleared_tpm),
        KEY_TEST(a_damaged_store_is_a_general_error_and_is_left_as_it_is),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
