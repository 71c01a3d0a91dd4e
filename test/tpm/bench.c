#include "tpm/bench.h"

#include <openssl/x509.h>

struct bench bench;
const struct tpm_auth key_auth = {32, "the auth value of the tests' key"};

void bench_plug_in(const char *chip)
{
    const bool owned = strcmp(chip, OWNED_CHIP) == 0;
    if (bench.tpm)
        tpm_close(TAKE(bench.tpm));
    tap_play(owned ? "" : chip);
    simulator_start();
    if (owned)
        assert_int_equal(child_run(COMMAND(SOURCE_FOLDER "/test/tcti/provision-owned")), 0);
    assert_ok(tpm_open(simulator_tcti(), NULL, NULL, &bench.tpm));
}

void bench_start(const char *chip)
{
    bench_plug_in(chip);
    assert_ok(tpm_provision(bench.tpm, &bench.parent, &bench.chip));
}

void bench_reopen(void)
{
    tpm_close(TAKE(bench.tpm));
    assert_ok(tpm_open(simulator_tcti(), &bench.parent, &bench.chip, &bench.tpm));
}

int setup_bench(void **state)
{
    bench_start(*state);
    return 0;
}

int teardown_bench(UNUSED void **state)
{
    tap_reset();
    tpm_close(TAKE(bench.tpm));
    assert_int_equal(count_loaded(), 0);
    simulator_stop();
    return 0;
}

size_t count_loaded(void)
{
    return simulator_count_handles(TPM2_HT_TRANSIENT) +
           simulator_count_handles(TPM2_HT_LOADED_SESSION) +
           simulator_count_handles(TPM2_HT_SAVED_SESSION);
}

struct tpm_blob bench_ec_key(enum curve curve, const struct tpm_name *guard)
{
    struct tpm_blob blob = {0};
    assert_ok(tpm_generate(bench.tpm, &(struct tpm_recipe){.type = TPM_TYPE_EC, .curve = curve},
                           (struct tpm_protection){.auth = &key_auth, .guard = guard}, &blob));
    return blob;
}

struct tpm_key key_of(const struct tpm_blob *blob)
{
    return (struct tpm_key){.blob = blob, .auth = key_auth};
}

EVP_PKEY *openssl_key_of(const struct tpm_blob *blob)
{
    struct public_key key = {0};
    AUTO(bytes) info = {0};
    assert_ok(tpm_public_key(&blob->public_area, &key));
    assert_ok(public_key_info(&key, &info));
    EVP_PKEY *parsed = d2i_PUBKEY(NULL, &(const uint8_t *){info.data}, (long)info.size);
    assert_non_null(parsed);
    return parsed;
}

CK_RV bench_sign(const struct tpm_key *key)
{
    const struct view message = view_of_string("a message");
    uint8_t digest[32];
    assert_true(EVP_Digest(message.data, message.size, digest, NULL, EVP_sha256(), NULL));
    AUTO(bytes) signature = {0};
    TRY(tpm_ecdsa(bench.tpm, key, ARRAY_VIEW(digest), &signature));
    EVP_PKEY *judge = openssl_key_of(key->blob);
    assert_true(openssl_verifies(judge, "SHA256", message, VIEW(signature)));
    EVP_PKEY_free(judge);
    return CKR_OK;
}
