/* A provisioned simulator behind the tap, for tests that call src/tpm without a token. */
#pragma once

#include "support/support.h"
#include "tcti/tap.h"
#include "tpm/authorization/sealed_secret.h"

struct bench {
    struct tpm *tpm;
    struct tpm_parent parent;
    struct tpm_chip chip;
};

extern struct bench bench;
extern const struct tpm_auth key_auth;

#define OWNED_CHIP "owned"

/* `chip` is the filter's options, or OWNED_CHIP. Only the second of these provisions it. */
void bench_plug_in(const char *chip);
void bench_start(const char *chip);

/* Closes bench.tpm and opens it from the records, as a new process would. */
void bench_reopen(void);

/* The state is the chip. The teardown fails if closing the TPM leaves anything loaded. */
int setup_bench(void **state);
int teardown_bench(void **state);

/* clang-format off */
#define CHIP_TEST(test, chip) {#test " (" chip ")", test, setup_bench, teardown_bench, (void *)(chip)}
#define BENCH_TEST(test) {#test, test, setup_bench, teardown_bench, (void *)""}
/* clang-format on */

/* Objects and sessions that are loaded or saved. */
size_t count_loaded(void);

struct tpm_blob bench_ec_key(enum curve curve, const struct tpm_name *guard);
struct tpm_key key_of(const struct tpm_blob *blob);

/* The caller frees it. */
EVP_PKEY *openssl_key_of(const struct tpm_blob *blob);

/* Has the TPM sign with an EC key. If that succeeds, OpenSSL must accept the signature. */
CK_RV bench_sign(const struct tpm_key *key);
