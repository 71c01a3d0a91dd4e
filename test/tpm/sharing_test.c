/* Finding out what a chip is, and getting along with its other users. */
#include <unistd.h>

#include "tpm/bench.h"

static uint32_t abilities_of(const char *chip)
{
    bench_start(chip);
    return bench.chip.abilities;
}

static void the_probe_finds_what_the_chip_lacks(UNUSED void **state)
{
    static const struct {
        const char *chip;
        uint32_t lacks;
    } chips[] = {
        {"no-aes", TPM_HAS_AES_128 | TPM_HAS_AES_192 | TPM_HAS_AES_256},
        {"sha256-only",
         TPM_HAS_SHA1 | TPM_HAS_SHA384 | TPM_HAS_SHA512 | TPM_HAS_P384 | TPM_HAS_P521},
        {"p256-only", TPM_HAS_P384 | TPM_HAS_P521},
        {"rsa-2048-only", TPM_HAS_RSA_1024 | TPM_HAS_RSA_3072 | TPM_HAS_RSA_4096},
        {"tied-hmac", TPM_HAS_HMAC},
        {"small-gap", TPM_HAS_WIDE_GAP},
        {"busy", 0},
    };
    const uint32_t all = bench.chip.abilities;
    assert_int_equal(bench.chip.manufacturer, 0x49424d00); /* "IBM" */
    for (size_t i = 0; i < LENGTH(chips); i++) {
        assert_true(chips[i].lacks == 0 || all & chips[i].lacks);
        assert_int_equal(abilities_of(chips[i].chip), all & ~chips[i].lacks);
    }
    assert_int_equal(abilities_of("minimal"),
                     TPM_HAS_RSA_2048 | TPM_HAS_P256 | TPM_HAS_ECDH | TPM_HAS_SHA256);
}

static void a_chip_that_will_not_say_what_it_takes_keeps_the_mandatory_sizes(UNUSED void **state)
{
    const uint32_t mandatory = TPM_HAS_RSA_2048 | TPM_HAS_P256;
    const uint32_t all = bench.chip.abilities;
    assert_int_equal(abilities_of("no-test-parms") & (mandatory | ~all), mandatory);
    assert_int_equal(abilities_of("no-test-parms,minimal"),
                     mandatory | TPM_HAS_ECDH | TPM_HAS_SHA256);
}

static void an_existing_storage_key_is_used_and_never_evicted(void **state)
{
    struct tpm_parent again = {0};
    tap_reset();
    assert_ok(tpm_provision(bench.tpm, &again, &bench.chip));
    assert_int_equal(again.handle, 0x81000001);
    assert_view_equal(VIEW(again.public_area), VIEW(bench.parent.public_area));
    assert_int_equal(tap_count_of(TPM2_CC_EvictControl), 0);
    /* One that is RSA stays only after the owner's password has prevented a better one. */
    assert_int_equal(tap_count_of(TPM2_CC_CreatePrimary), strcmp(*state, OWNED_CHIP) == 0);
}

static void plug_in_as_windows_leaves_it(const char *chip)
{
    bench_plug_in(chip);
    RUN(SOURCE_FOLDER "/test/tcti/provision-windows");
}

static CK_KEY_TYPE provisioned_type(void)
{
    struct public_key key;
    assert_ok(tpm_provision(bench.tpm, &bench.parent, &bench.chip));
    assert_ok(tpm_public_key(&bench.parent.public_area, &key));
    return key.type;
}

static void an_rsa_storage_key_is_left_for_one_of_p256(UNUSED void **state)
{
    plug_in_as_windows_leaves_it("");
    for (int tokens = 0; tokens < 2; tokens++)
        assert_int_equal(provisioned_type(), CKK_EC);
    assert_int_equal(tap_count_of(TPM2_CC_CreatePrimary), 1);
    assert_int_equal(simulator_count_handles(TPM2_HT_PERSISTENT), 2);
}

static void an_rsa_storage_key_is_used_where_no_better_one_can_be_kept(UNUSED void **state)
{
    static const char *const chips[] = {"no-ecc", "nv-full"};
    for (size_t i = 0; i < LENGTH(chips); i++) {
        plug_in_as_windows_leaves_it(chips[i]);
        assert_int_equal(provisioned_type(), CKK_RSA);
        assert_int_equal(bench.parent.handle, 0x81000001);
    }
}

static void keys_outlive_the_eviction_of_the_storage_key(UNUSED void **state)
{
    const struct tpm_blob blob = bench_ec_key(CURVE_P256, NULL);
    const struct tpm_key key = key_of(&blob);
    bench_reopen();
    RUN("tpm2_evictcontrol", "-Q", "-c", "0x81000001");
    assert_ok(bench_sign(&key));
}

static void with_no_room_for_the_storage_key_it_is_made_once_by_each_process(UNUSED void **state)
{
    const struct tpm_blob blobs[] = {bench_ec_key(CURVE_P256, NULL),
                                     bench_ec_key(CURVE_P256, NULL)};
    assert_int_equal(simulator_count_handles(TPM2_HT_PERSISTENT), 0);
    bench_reopen();
    tap_reset();
    for (size_t i = 0; i < LENGTH(blobs); i++) {
        const struct tpm_key key = key_of(&blobs[i]);
        assert_ok(bench_sign(&key));
    }
    assert_int_equal(tap_count_of(TPM2_CC_CreatePrimary), 1);
}

static void closing_flushes_what_a_lost_reply_left_loaded(UNUSED void **state)
{
    const struct tpm_blob blob = bench_ec_key(CURVE_P256, NULL);
    const struct tpm_key key = key_of(&blob);
    assert_ok(bench_sign(&key));
    tap_arm(FAULT_GONE, 0);
    assert_rv(bench_sign(&key), CKR_DEVICE_ERROR);
    tap_reset();
    bench_reopen();
    assert_int_equal(count_loaded(), 0);
}

static void assert_provisioning_is_refused(const char *word)
{
    const CK_RV rv = tpm_provision(bench.tpm, &bench.parent, &bench.chip);
    assert_int_not_equal(rv, CKR_OK);
    assert_int_not_equal(rv, CKR_PIN_INCORRECT);
    assert_non_null(failure_cause(rv));
    assert_non_null(strstr(failure_cause(rv), word));
}

static void an_owner_password_and_no_storage_key_is_explained(UNUSED void **state)
{
    bench_plug_in("");
    RUN("tpm2_changeauth", "-c", "owner", "unknown");
    assert_provisioning_is_refused("owner");
}

static void a_key_of_another_kind_in_the_storage_keys_place_is_left_alone(UNUSED void **state)
{
    bench_plug_in("");
    RUN("tpm2_createprimary", "-Q", "-G", "ecc", "-a",
        "fixedtpm|fixedparent|sensitivedataorigin|userwithauth|sign");
    RUN("tpm2_evictcontrol", "-Q", "-c", "0x80000000", "0x81000001");
    RUN("tpm2_flushcontext", "-t");
    assert_provisioning_is_refused("81000001");
    assert_int_equal(tap_count_of(TPM2_CC_EvictControl), 0);
}

static void one_key_and_one_session_stay_loaded_between_calls(UNUSED void **state)
{
    for (int i = 0; i < 5; i++) {
        const struct tpm_blob blob = bench_ec_key(CURVE_P256, NULL);
        const struct tpm_key key = key_of(&blob);
        assert_ok(bench_sign(&key));
        assert_int_equal(simulator_count_handles(TPM2_HT_TRANSIENT), 1);
        assert_int_equal(count_loaded(), 2);
    }
}

static void a_chip_that_is_working_for_another_program_is_waited_for(UNUSED void **state)
{
    bench_plug_in("occupied");
    assert_ok(tpm_probe(bench.tpm, &bench.chip));
}

static void no_session_is_held_where_it_could_block_others(UNUSED void **state)
{
    const struct tpm_blob blob = bench_ec_key(CURVE_P256, NULL);
    const struct tpm_key key = key_of(&blob);
    assert_ok(bench_sign(&key));
    assert_int_equal(count_loaded(), simulator_count_handles(TPM2_HT_TRANSIENT));
}

static void fill_every_slot(void)
{
    for (int i = 0; i < 3; i++) {
        tap_occupy_object();
        tap_occupy_session();
    }
}

static void what_dead_processes_left_loaded_is_flushed(UNUSED void **state)
{
    const struct tpm_blob blob = bench_ec_key(CURVE_P256, NULL);
    const struct tpm_key key = key_of(&blob);
    bench_reopen();
    fill_every_slot();
    assert_ok(bench_sign(&key));
    simulator_reset();
}

/* Without a resource manager, a handle that was ours before a restart may now be another's. */
static void a_handle_that_has_passed_to_another_key_is_not_trusted(UNUSED void **state)
{
    const struct tpm_blob blob = bench_ec_key(CURVE_P256, NULL);
    const struct tpm_key key = key_of(&blob);
    assert_ok(bench_sign(&key));
    simulator_reset();
    tap_occupy_session();
    RUN("tpm2_createprimary", "-Q", "-G", "ecc", "-a",
        "fixedtpm|fixedparent|sensitivedataorigin|userwithauth|noda|sign");
    assert_ok(bench_sign(&key));
    simulator_reset();
}

static void a_forked_child_leaves_the_parents_handles_alone(UNUSED void **state)
{
    const struct tpm_blob blob = bench_ec_key(CURVE_P256, NULL);
    const struct tpm_key key = key_of(&blob);
    assert_ok(bench_sign(&key));
    const pid_t child = fork();
    if (child == 0) {
        bench_reopen();
        const CK_RV rv = bench_sign(&key);
        tpm_close(bench.tpm);
        _exit(rv != CKR_OK);
    }
    assert_int_equal(child_wait(child), 0);
    tap_reset();
    assert_ok(bench_sign(&key));
    assert_int_equal(tap_count(), 1);
}

static TSS2_TCTI_CONTEXT *connection;

static TSS2_RC note_the_connection(struct exchange *exchange)
{
    connection = exchange->inner;
    return exchange_forward(exchange);
}

static void crash(UNUSED TSS2_TCTI_CONTEXT *context)
{
    _exit(EXIT_FAILURE);
}

/* A daemon closes every descriptor after it forks, so by now the number may be another file's. */
static void a_forked_child_does_not_close_the_parents_connection(UNUSED void **state)
{
    filter_intercept(note_the_connection);
    assert_ok(tpm_check_parent(bench.tpm));
    const pid_t child = fork();
    if (child == 0) {
        TSS2_TCTI_FINALIZE(connection) = crash;
        bench_reopen();
        _exit(tpm_check_parent(bench.tpm) != CKR_OK);
    }
    assert_int_equal(child_wait(child), 0);
}

static void a_power_cut_adds_nothing_to_the_lockout(UNUSED void **state)
{
    const struct tpm_blob blob = bench_ec_key(CURVE_P256, NULL);
    const struct tpm_key key = key_of(&blob);
    for (int i = 0; i < 4; i++) {
        assert_ok(bench_sign(&key));
        simulator_reset();
    }
    struct tpm_lockout lockout = {0};
    assert_ok(tpm_read_lockout(bench.tpm, &lockout));
    assert_int_equal(lockout.failures, 0);
    assert_int_equal(lockout.limit, 3);
}

/* The default of tpm2-tools has no noDA. */
static void plug_in_with_a_storage_key_under_the_lockout(void)
{
    bench_plug_in("");
    RUN("tpm2_createprimary", "-Q", "-G", "ecc");
    RUN("tpm2_evictcontrol", "-Q", "-c", "0x80000000", "0x81000001");
    RUN("tpm2_flushcontext", "-t");
}

static void a_storage_key_under_the_lockout_is_passed_over(void **state)
{
    plug_in_with_a_storage_key_under_the_lockout();
    assert_ok(tpm_provision(bench.tpm, &bench.parent, &bench.chip));
    a_power_cut_adds_nothing_to_the_lockout(state);
    assert_int_equal(simulator_count_handles(TPM2_HT_PERSISTENT), 2);
}

static void a_storage_key_under_the_lockout_is_used_if_no_other_can_be_made(UNUSED void **state)
{
    plug_in_with_a_storage_key_under_the_lockout();
    RUN("tpm2_changeauth", "-c", "owner", "unknown");
    assert_ok(tpm_provision(bench.tpm, &bench.parent, &bench.chip));
    assert_int_equal(bench.parent.handle, 0x81000001);
    const struct tpm_blob blob = bench_ec_key(CURVE_P256, NULL);
    const struct tpm_key key = key_of(&blob);
    assert_ok(bench_sign(&key));
}

static TSS2_RC updating_firmware(struct exchange *exchange)
{
    exchange_refuse(exchange, TPM2_RC_UPGRADE);
    return TSS2_RC_SUCCESS;
}

static void a_tpm_that_is_updating_its_firmware_has_not_been_cleared(UNUSED void **state)
{
    bench_reopen();
    filter_intercept(updating_firmware);
    assert_rv(tpm_check_parent(bench.tpm), CKR_DEVICE_ERROR);
    tap_reset();
    assert_ok(tpm_check_parent(bench.tpm));
}

static TSS2_RC failure_mode(struct exchange *exchange)
{
    exchange_refuse(exchange, TPM2_RC_FAILURE);
    return TSS2_RC_SUCCESS;
}

static void a_tpm_in_failure_mode_is_a_device_error(UNUSED void **state)
{
    const struct tpm_blob blob = bench_ec_key(CURVE_P256, NULL);
    const struct tpm_key key = key_of(&blob);
    filter_intercept(failure_mode);
    assert_rv(bench_sign(&key), CKR_DEVICE_ERROR);
    simulator_reset();
    tap_reset();
    assert_ok(bench_sign(&key));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BENCH_TEST(the_probe_finds_what_the_chip_lacks),
        BENCH_TEST(a_chip_that_will_not_say_what_it_takes_keeps_the_mandatory_sizes),
        BENCH_TEST(an_existing_storage_key_is_used_and_never_evicted),
        CHIP_TEST(an_existing_storage_key_is_used_and_never_evicted, OWNED_CHIP),
        BENCH_TEST(an_rsa_storage_key_is_left_for_one_of_p256),
        BENCH_TEST(an_rsa_storage_key_is_used_where_no_better_one_can_be_kept),
        BENCH_TEST(keys_outlive_the_eviction_of_the_storage_key),
        CHIP_TEST(with_no_room_for_the_storage_key_it_is_made_once_by_each_process, "nv-full"),
        BENCH_TEST(closing_flushes_what_a_lost_reply_left_loaded),
        BENCH_TEST(an_owner_password_and_no_storage_key_is_explained),
        BENCH_TEST(a_key_of_another_kind_in_the_storage_keys_place_is_left_alone),
        BENCH_TEST(one_key_and_one_session_stay_loaded_between_calls),
        BENCH_TEST(a_chip_that_is_working_for_another_program_is_waited_for),
        CHIP_TEST(no_session_is_held_where_it_could_block_others, "small-gap"),
        BENCH_TEST(what_dead_processes_left_loaded_is_flushed),
        BENCH_TEST(a_handle_that_has_passed_to_another_key_is_not_trusted),
        BENCH_TEST(a_forked_child_leaves_the_parents_handles_alone),
        BENCH_TEST(a_forked_child_does_not_close_the_parents_connection),
        BENCH_TEST(a_power_cut_adds_nothing_to_the_lockout),
        CHIP_TEST(a_power_cut_adds_nothing_to_the_lockout, OWNED_CHIP),
        BENCH_TEST(a_storage_key_under_the_lockout_is_passed_over),
        BENCH_TEST(a_storage_key_under_the_lockout_is_used_if_no_other_can_be_made),
        CHIP_TEST(a_tpm_that_is_updating_its_firmware_has_not_been_cleared, "nv-full"),
        BENCH_TEST(a_tpm_in_failure_mode_is_a_device_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
