/* A chip is slow by the command, so each mechanism sends as few as it can. */
#include "mechanisms/calls.h"
#include "tcti/tap.h"

enum {
    KIB = 1024
};

static int setup_tapped(void **state)
{
    tap_play("");
    return setup_logged_in(state);
}

/* After a first run, which loads the key. A `part_size` of 0 is for one part. */
static size_t commands_for(const struct calls *calls, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                           size_t size, size_t part_size)
{
    in_one_part(calls, mechanism, key, sample(1, 16));
    tap_reset();
    if (part_size == 0)
        in_one_part(calls, mechanism, key, sample(1, size));
    else
        in_parts(calls, mechanism, key, sample(1, size), part_size);
    return tap_count();
}

static void aes_in_the_tpm_takes_a_command_a_kibibyte(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = new_aes_key(fixture.session, 16, NO_TEMPLATE);
    const size_t size = (size_t)7 * KIB;
    CK_BYTE iv[16] = {0};
    CK_AES_CTR_PARAMS ctr = {.ulCounterBits = 64};
    CK_GCM_PARAMS gcm = {iv, 12, 0, iv, 16, 128};
    assert_int_equal(commands_for(&encrypting, MECHANISM(CKM_AES_ECB), key, size, 0), 7);
    assert_int_equal(commands_for(&decrypting, MECHANISM_WITH(CKM_AES_CBC, iv), key, size, 0), 7);
    assert_int_equal(commands_for(&encrypting, MECHANISM_WITH(CKM_AES_CBC_PAD, iv), key, size, 0),
                     8);
    assert_int_equal(commands_for(&encrypting, MECHANISM_WITH(CKM_AES_CTR, ctr), key, size, 0), 7);
    assert_int_equal(commands_for(&encrypting, MECHANISM_WITH(CKM_AES_GCM, gcm), key, size, 0), 9);
    assert_int_equal(commands_for(&encrypting, MECHANISM(CKM_AES_KEY_WRAP), key, 32, 0), 24);
    assert_int_equal(commands_for(&encrypting, MECHANISM(CKM_AES_KEY_WRAP_KWP), key, 32, 0), 24);
    assert_int_equal(commands_for(&signing, MECHANISM(CKM_AES_CMAC), key, (size_t)7 * 1008, 10), 8);
}

static void an_hmac_in_the_tpm_gathers_small_parts(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key =
        new_secret_key(fixture.session, CKK_GENERIC_SECRET, sample(0, 32), NO_TEMPLATE);
    assert_int_equal(commands_for(&signing, MECHANISM(CKM_SHA256_HMAC), key, KIB, 10), 1);
    assert_in_range(commands_for(&signing, MECHANISM(CKM_SHA256_HMAC), key, (size_t)64 * KIB, 512),
                    64, 80);
}

static void a_sealed_key_is_unsealed_once_for_an_operation(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key =
        new_secret_key(fixture.session, CKK_GENERIC_SECRET, sample(0, 100), NO_TEMPLATE);
    commands_for(&signing, MECHANISM(CKM_SHA256_HMAC), key, 50000, 100);
    assert_int_equal(tap_count_of(TPM2_CC_Unseal), 1);
}

static void public_keys_digests_and_readable_session_keys_send_nothing(UNUSED void **state)
{
    const struct pair pair = new_ec_pair(fixture.session, P256_PARAMS, NO_TEMPLATE);
    const struct chunk signature =
        sign_with(fixture.session, MECHANISM(CKM_ECDSA_SHA256), pair.private_key, sample(1, 9));
    tap_reset();
    assert_verifies(MECHANISM(CKM_ECDSA_SHA256), pair.public_key, sample(1, 9), VIEW(signature));
    in_one_part(&digesting, MECHANISM(CKM_SHA256), 0, sample(1, 9));
    in_one_part(&encrypting, MECHANISM(CKM_AES_ECB),
                new_secret_key(fixture.session, CKK_AES, sample(0, 16), TEMPLATE(READABLE)),
                sample(1, 16));
    assert_int_equal(tap_count(), 0);
}

/* OpenSSL's callbacks cannot report a failure, and would carry on with zeros for key stream. */
static void a_tpm_that_goes_away_midway_leaves_no_output(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = new_aes_key(fixture.session, 16, NO_TEMPLATE);
    CK_BYTE iv[12] = {0};
    CK_GCM_PARAMS gcm = {iv, sizeof iv, 0, NULL, 0, 128};
    CK_MECHANISM *mechanisms[] = {MECHANISM_WITH(CKM_AES_GCM, gcm), MECHANISM(CKM_AES_KEY_WRAP)};
    for (size_t i = 0; i < LENGTH(mechanisms); i++)
        for (size_t position = 0; position < 4; position++) {
            const struct chunk ciphertext =
                in_one_part(&encrypting, mechanisms[i], key, sample(1, 24));
            struct chunk out = {0};
            tap_arm(FAULT_GONE, position);
            assert_int_not_equal(try_whole(&encrypting, mechanisms[i], key, sample(1, 24), &out),
                                 CKR_OK);
            assert_view_equal(ARRAY_VIEW(out.data), ARRAY_VIEW((uint8_t[sizeof out.data]){0}));
            tap_reset();
            assert_gives(&decrypting, mechanisms[i], key, VIEW(ciphertext), sample(1, 24));
        }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(aes_in_the_tpm_takes_a_command_a_kibibyte),
        cmocka_unit_test(an_hmac_in_the_tpm_gathers_small_parts),
        cmocka_unit_test(a_sealed_key_is_unsealed_once_for_an_operation),
        cmocka_unit_test(public_keys_digests_and_readable_session_keys_send_nothing),
        cmocka_unit_test(a_tpm_that_goes_away_midway_leaves_no_output),
    };
    return cmocka_run_group_tests(tests, setup_tapped, teardown_module);
}
