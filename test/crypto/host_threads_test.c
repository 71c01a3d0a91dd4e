/* The folder as a guest in a host program that has engines, threads, children and an end. */
#define OPENSSL_SUPPRESS_DEPRECATED /* engines are what is being tested */

#include <openssl/engine.h>
#include <openssl/err.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

#include "crypto/context.h"
#include "crypto/envelope.h"
#include "crypto/openssl.h"
#include "crypto/random.h"
#include "support/assertions.h"
#include "support/scratch.h"

/* P-384, unlike P-256, makes OpenSSL set up a random generator for the thread. */
static CK_RV use_everything(void)
{
    struct secret secret;
    struct digest digest;
    AUTO(bytes) out = {0};
    TRY(random_fill(&secret, sizeof secret));
    TRY(hmac_parts(HASH_SHA256, ARRAY_VIEW(secret.data), NULL, 0, &digest));
    TRY(envelope_seal(&secret, NO_BYTES, VIEW(digest), &out));

    OWNED(private_key) key = NULL;
    struct public_key ephemeral;
    TRY(private_key_generate(CKK_EC, 0, 0, CURVE_P384, &key));
    return ecdh_ephemeral(private_key_public(key), &ephemeral, &out);
}

/* Runs `work` in a child, which is killed if it hangs. */
static void assert_child_succeeds(bool (*work)(void))
{
    const pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        alarm(120);
        _exit(work() ? 0 : 1);
    }
    assert_int_equal(child_wait(child), 0);
}

static void the_hosts_error_queue_is_left_as_it_was(UNUSED void **state)
{
    struct public_key key;
    const struct view junk = view_of_string("\x30\x7f junk");
    assert_rv(public_key_from_info(junk, &key), CKR_ATTRIBUTE_VALUE_INVALID);
    assert_int_equal(ERR_peek_error(), 0);

    ERR_raise(ERR_LIB_USER, 42);
    assert_rv(public_key_from_info(junk, &key), CKR_ATTRIBUTE_VALUE_INVALID);
    assert_ok(use_everything());
    assert_int_equal(ERR_GET_REASON(ERR_get_error()), 42);
    assert_int_equal(ERR_get_error(), 0);
}

static bool work_with_a_hostile_default_context(void)
{
    crypto_release();
    return EVP_set_default_properties(NULL, "provider=absent") &&
           !EVP_MD_fetch(NULL, "SHA256", NULL) && use_everything() == CKR_OK;
}

static void the_hosts_providers_and_properties_do_not_matter(UNUSED void **state)
{
    assert_child_succeeds(work_with_a_hostile_default_context);
}

#ifndef OPENSSL_NO_ENGINE
/* An engine that claims these algorithms, and then fails at each. */
static int claim(const int **nids, const int *claimed, size_t length)
{
    if (!nids)
        return 0;
    *nids = claimed;
    return (int)length;
}

static int claim_digests(UNUSED ENGINE *engine, UNUSED const EVP_MD **digest, const int **nids,
                         UNUSED int nid)
{
    static const int claimed[] = {NID_sha256};
    return claim(nids, claimed, LENGTH(claimed));
}

static int claim_ciphers(UNUSED ENGINE *engine, UNUSED const EVP_CIPHER **cipher, const int **nids,
                         UNUSED int nid)
{
    static const int claimed[] = {NID_aes_256_gcm};
    return claim(nids, claimed, LENGTH(claimed));
}

static int claim_keys(UNUSED ENGINE *engine, UNUSED EVP_PKEY_METHOD **method, const int **nids,
                      UNUSED int nid)
{
    static const int claimed[] = {EVP_PKEY_RSA, EVP_PKEY_EC};
    return claim(nids, claimed, LENGTH(claimed));
}

static bool work_beside_a_default_engine(void)
{
    ENGINE *engine = ENGINE_new();
    if (!ENGINE_set_id(engine, "greedy") || !ENGINE_set_digests(engine, claim_digests) ||
        !ENGINE_set_ciphers(engine, claim_ciphers) || !ENGINE_set_pkey_meths(engine, claim_keys) ||
        !ENGINE_set_default(engine, ENGINE_METHOD_ALL))
        return false;
    uint8_t digest[32];
    if (EVP_Q_digest(NULL, "SHA256", NULL, "", 0, digest, NULL) ||
        EVP_PKEY_CTX_new_from_name(NULL, "RSA", NULL))
        return false;

    crypto_release();
    OWNED(private_key) key = NULL;
    SCOPED(EVP_PKEY) pkey = NULL;
    AUTO(bytes) out = {0};
    return use_everything() == CKR_OK &&
           private_key_generate(CKK_RSA, 2048, RSA_DEFAULT_EXPONENT, CURVE_NONE, &key) == CKR_OK &&
           private_key_to_pkey(key, &pkey) == CKR_OK &&
           rsa_encrypt_oaep(private_key_public(key), HASH_SHA256, NO_BYTES, NO_BYTES, &out) ==
               CKR_OK;
}
#endif

static void a_default_engine_captures_nothing(UNUSED void **state)
{
#ifdef OPENSSL_NO_ENGINE
    skip_because("this OpenSSL has no engines");
#else
    assert_child_succeeds(work_beside_a_default_engine);
#endif
}

static bool release_after_cleanup(void)
{
    struct hasher *hasher = NULL;
    if (use_everything() != CKR_OK || hasher_new(HASH_SHA256, &hasher) != CKR_OK)
        return false;
    OPENSSL_cleanup();
    hasher_free(hasher);
    crypto_release();
    /* OpenSSL 4 puts its cleaning up off until the library is unloaded, and works till then. */
    return use_everything() == (OPENSSL_VERSION_MAJOR < 4 ? CKR_FUNCTION_FAILED : CKR_OK);
}

static void release_is_safe_after_openssl_has_cleaned_up(UNUSED void **state)
{
    assert_child_succeeds(release_after_cleanup);
}

static pthread_barrier_t meeting;

static void *work_and_linger(void *result)
{
    *(CK_RV *)result = use_everything();
    pthread_barrier_wait(&meeting);
    pthread_barrier_wait(&meeting);
    return NULL;
}

static void threads_may_race_to_make_the_context_and_outlive_it(UNUSED void **state)
{
    pthread_t threads[4];
    CK_RV results[LENGTH(threads)];
    crypto_release();
    pthread_barrier_init(&meeting, NULL, LENGTH(threads) + 1);
    for (size_t i = 0; i < LENGTH(threads); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, work_and_linger, &results[i]), 0);
    pthread_barrier_wait(&meeting);
    crypto_release();
    pthread_barrier_wait(&meeting);
    for (size_t i = 0; i < LENGTH(threads); i++) {
        pthread_join(threads[i], NULL);
        assert_ok(results[i]);
    }
    pthread_barrier_destroy(&meeting);
    assert_ok(use_everything());
}

static struct secret *drawn_by_child;

static bool draw(void)
{
    return random_fill(drawn_by_child, sizeof *drawn_by_child) == CKR_OK;
}

static void a_child_does_not_repeat_its_parents_random_bytes(UNUSED void **state)
{
    struct secret own;
    drawn_by_child =
        mmap(NULL, sizeof own, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert_ok(random_fill(&own, sizeof own));
    assert_child_succeeds(draw);
    assert_ok(random_fill(&own, sizeof own));
    assert_memory_not_equal(&own, drawn_by_child, sizeof own);
    munmap(drawn_by_child, sizeof own);
}

static atomic_bool stopping;

/* All of it is in a scope, because AddressSanitizer's malloc() is itself not safe across fork(). */
static void *work_until_stopped(UNUSED void *unused)
{
    pthread_barrier_wait(&meeting);
    for (CK_RV rv = CKR_OK; !stopping && rv == CKR_OK;) {
        OPENSSL_SCOPE;
        rv = use_everything();
    }
    return NULL;
}

static bool work_and_release(void)
{
    const CK_RV rv = use_everything();
    crypto_release();
    return rv == CKR_OK;
}

static void a_child_of_busy_threads_inherits_no_lock(UNUSED void **state)
{
    pthread_t threads[2];
    pthread_barrier_init(&meeting, NULL, LENGTH(threads) + 1);
    for (size_t i = 0; i < LENGTH(threads); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, work_until_stopped, NULL), 0);
    pthread_barrier_wait(&meeting);
    for (int i = 0; i < 20; i++)
        assert_child_succeeds(work_and_release);
    stopping = true;
    for (size_t i = 0; i < LENGTH(threads); i++)
        pthread_join(threads[i], NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_hosts_error_queue_is_left_as_it_was),
        cmocka_unit_test(the_hosts_providers_and_properties_do_not_matter),
        cmocka_unit_test(a_default_engine_captures_nothing),
        cmocka_unit_test(release_is_safe_after_openssl_has_cleaned_up),
        cmocka_unit_test(threads_may_race_to_make_the_context_and_outlive_it),
        cmocka_unit_test(a_child_does_not_repeat_its_parents_random_bytes),
        cmocka_unit_test(a_child_of_busy_threads_inherits_no_lock),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
