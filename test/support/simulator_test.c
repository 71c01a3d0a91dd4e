/* Tests of recovery prove something only if the simulator loses what a chip would lose. */
#include <tss2/tss2_tpm2_types.h>

#include "support/support.h"

static void load_and_persist_a_key(void)
{
    assert_int_equal(child_run(COMMAND("tpm2_createprimary", "-Q", "-G", "ecc")), 0);
    assert_int_equal(child_run(COMMAND("tpm2_evictcontrol", "-Q", "-c", "0x80000000")), 0);
    assert_int_equal(simulator_count_handles(TPM2_HT_TRANSIENT), 1);
}

static void losing_power_drops_only_what_is_loaded(UNUSED void **state)
{
    void (*const events[])(void) = {simulator_reset, simulator_restart, simulator_suspend};
    for (size_t i = 0; i < LENGTH(events); i++) {
        load_and_persist_a_key();
        events[i]();
        assert_int_equal(simulator_count_handles(TPM2_HT_TRANSIENT), 0);
        assert_int_equal(simulator_count_handles(TPM2_HT_PERSISTENT), i + 1);
    }
}

static void clearing_drops_persistent_keys(UNUSED void **state)
{
    load_and_persist_a_key();
    simulator_clear();
    assert_int_equal(simulator_count_handles(TPM2_HT_PERSISTENT), 0);
}

static void the_resource_manager_serves_more_keys_than_the_chip_holds(UNUSED void **state)
{
    simulator_start_resource_manager();
    for (int i = 0; i < 4; i++)
        assert_int_equal(child_run(COMMAND("tpm2_createprimary", "-Q", "-G", "ecc")), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TPM_TEST(losing_power_drops_only_what_is_loaded),
        TPM_TEST(clearing_drops_persistent_keys),
        TPM_TEST(the_resource_manager_serves_more_keys_than_the_chip_holds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
