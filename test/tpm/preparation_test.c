/* What is sent while a prompt is open, and how little is left for after the PIN. */
#include <time.h>
#include <unistd.h>

#include "support/wrap.h"
#include "tpm/authorization/preparation.h"
#include "tpm/bench.h"

#define FALLBACK "no-pin-index"

static const struct tpm_auth admin = {32, "the secret of the administrator."};
static const struct tpm_auth pin = {32, "what the first PIN is hashed to."};
static const struct tpm_auth other_pin = {32, "what a second PIN is hashed to.."};
static const struct secret root = {"the root secret of some token.."};

static struct tpm_guard guard;
static const struct seal_terms terms = {.guard = &guard};
static struct tpm_blob sealed;
static time_t slept;

WRAP(int, clock_gettime, clockid_t clock, struct timespec *now)
{
    const int result = real_clock_gettime(clock, now);
    now->tv_sec += clock == CLOCK_BOOTTIME ? slept : 0;
    return result;
}

static void make_guard(void **state)
{
    const bool fallback = strcmp(*state, FALLBACK) == 0;
    guard = (struct tpm_guard){.kind = fallback ? GUARD_OBJECT : GUARD_INDEX, .limit = 3};
    assert_ok(tpm_import_secret(bench.tpm, TPM_TYPE_SEALED, view_of("", 1), &admin, &guard.admin));
    assert_ok(tpm_guard_choose_index(bench.tpm, &guard.index));
    assert_ok(tpm_guard_create(bench.tpm, &guard, &admin, &pin));
    assert_ok(tpm_secret_seal(bench.tpm, terms, &root, &sealed));
    /* swtpm puts off the first use of anything under the lockout, which would add to a count. */
    assert_ok(tpm_secret_unseal(bench.tpm, terms, &pin, &sealed, &(struct secret){0}));
}

static void make_guard_behind_abrmd(void **state)
{
    make_guard(state);
    tpm_close(TAKE(bench.tpm));
    simulator_start_resource_manager();
    assert_ok(tpm_open(getenv("HOLDFAST_TCTI"), &bench.parent, &bench.chip, &bench.tpm));
}

/* tpm2-abrmd swaps out after it has replied, so a command that needs nothing loaded goes first. */
static size_t count_held(void)
{
    assert_ok(tpm_check_parent(bench.tpm));
    return count_loaded();
}

static void prepare_to_unseal(void)
{
    tpm_prepare_for_pin(bench.tpm, terms, &sealed);
    tap_reset();
}

static CK_RV unseal(const struct tpm_auth *attempt)
{
    struct secret opened = {0};
    TRY(tpm_secret_unseal(bench.tpm, terms, attempt, &sealed, &opened));
    assert_memory_equal(&opened, &root, sizeof root);
    return CKR_OK;
}

static struct tpm_blob guarded_key(bool has_window)
{
    struct tpm_name name = {0};
    struct tpm_blob blob;
    assert_ok(tpm_guard_name(&guard, &name));
    assert_ok(tpm_generate(
        bench.tpm, &(struct tpm_recipe){.type = TPM_TYPE_EC, .curve = CURVE_P256},
        (struct tpm_protection){.auth = &key_auth, .guard = &name, .has_window = has_window},
        &blob));
    return blob;
}

static CK_RV sign_with_proof(const struct tpm_blob *blob, struct pin_proof *proof)
{
    struct tpm_key key = key_of(blob);
    key.proof = proof;
    const CK_RV rv = bench_sign(&key);
    pin_proof_free(proof);
    return rv;
}

static void a_login_starts_no_session_after_the_pin(void **state)
{
    make_guard_behind_abrmd(state);
    prepare_to_unseal();
    assert_ok(unseal(&pin));
    tpm_end_preparation(bench.tpm);
    assert_int_equal(tap_count_of(TPM2_CC_StartAuthSession), 0);
    assert_int_equal(tap_count(), guard.kind == GUARD_INDEX ? 3 : 5);
    assert_false(tap_saw(VIEW(pin)) || tap_saw(ARRAY_VIEW(root.data)));
    assert_int_equal(count_held(), 0);

    prepare_to_unseal();
    assert_rv(unseal(&other_pin), CKR_PIN_INCORRECT);
    assert_int_equal(tap_tries_spent(), 1);
}

static void a_proof_starts_no_session_after_the_pin(void **state)
{
    make_guard_behind_abrmd(state);
    const struct tpm_blob blob = guarded_key(false);
    struct pin_proof *proof = NULL;
    tpm_prepare_for_pin(bench.tpm, terms, NULL);
    tap_reset();
    assert_ok(tpm_guard_prove(bench.tpm, &guard, &pin, NULL, &proof));
    assert_ok(sign_with_proof(&blob, proof));
    assert_int_equal(tap_count_of(TPM2_CC_StartAuthSession), 0);
    assert_int_equal(tap_count(), guard.kind == GUARD_INDEX ? 4 : 5);
}

static void a_cancelled_prompt_leaves_nothing(void **state)
{
    make_guard_behind_abrmd(state);
    prepare_to_unseal();
    prepare_to_unseal();
    assert_int_equal(count_held(), 2);
    tpm_end_preparation(bench.tpm);
    assert_int_equal(tap_count_of(TPM2_CC_FlushContext), 3);
    assert_int_equal(count_held(), 0);
}

static void other_threads_may_sign_while_the_prompt_is_open(void **state)
{
    make_guard_behind_abrmd(state);
    const struct tpm_blob guarded = guarded_key(false);
    const struct tpm_blob plain = bench_ec_key(CURVE_P256, NULL);
    const struct tpm_key key = key_of(&plain);
    struct pin_proof *waiting = NULL;
    assert_ok(tpm_guard_prove(bench.tpm, &guard, &pin, NULL, &waiting));
    prepare_to_unseal();
    assert_ok(bench_sign(&key));
    assert_ok(unseal(&pin));
    prepare_to_unseal();
    assert_ok(sign_with_proof(&guarded, waiting));
    assert_ok(unseal(&pin));
}

static void a_pin_that_changes_while_the_prompt_is_open_is_the_one_that_counts(void **state)
{
    make_guard_behind_abrmd(state);
    struct tpm_guard changed = guard;
    assert_ok(tpm_guard_change_pin(bench.tpm, &changed, &admin, &other_pin));
    prepare_to_unseal();
    guard = changed;
    assert_ok(unseal(&other_pin));
    tpm_end_preparation(bench.tpm);
}

/* The TPM counts a window from the start of the session. */
static void a_window_lasts_from_the_pin(void **state)
{
    make_guard_behind_abrmd(state);
    const struct tpm_blob blob = guarded_key(true);
    struct pin_window window = {.seconds = 2};
    struct pin_proof *proof = NULL;
    assert_ok(tpm_window_reference(&key_auth, &window.reference));
    tpm_prepare_for_pin(bench.tpm, terms, NULL);
    usleep(2100000);
    assert_ok(tpm_guard_prove(bench.tpm, &guard, &pin, &window, &proof));
    assert_ok(sign_with_proof(&blob, proof));
    assert_ok(tpm_guard_prove_by_ticket(bench.tpm, &guard, &window, &proof));
    assert_ok(sign_with_proof(&blob, proof));
}

/* The policy session is the second handle of TPM2_PolicySecret. */
static TSS2_RC lose_the_policy_session(struct exchange *exchange)
{
    struct chunk flush = chunk_from_hex("80010000000e0000016500000000");
    memcpy(flush.data + TPM_HEADER_SIZE, exchange->command + TPM_HEADER_SIZE + 4, 4);
    struct exchange loss = {
        .inner = exchange->inner, .command = flush.data, .command_size = flush.size};
    assert_int_equal(exchange_command_code(exchange), TPM2_CC_PolicySecret);
    assert_int_equal(exchange_forward(&loss), TSS2_RC_SUCCESS);
    assert_int_equal(exchange_response_code(&loss), TPM2_RC_SUCCESS);
    tap_reset();
    return exchange_forward(exchange);
}

static void sessions_that_are_lost_or_slept_on_are_started_again(void **state)
{
    make_guard_behind_abrmd(state);
    prepare_to_unseal();
    filter_intercept(lose_the_policy_session);
    assert_ok(unseal(&pin));
    assert_int_equal(tap_count_of(TPM2_CC_StartAuthSession), 2);

    prepare_to_unseal();
    slept += 60;
    assert_ok(unseal(&pin));
    assert_int_equal(tap_count_of(TPM2_CC_StartAuthSession), 2);
}

static void assert_nothing_is_prepared(void)
{
    tap_reset();
    tpm_prepare_for_pin(bench.tpm, terms, &sealed);
    assert_int_equal(tap_count(), 0);
    assert_ok(unseal(&pin));
}

static void no_session_waits_where_it_could_block_others(void **state)
{
    make_guard_behind_abrmd(state);
    assert_nothing_is_prepared();
}

static void no_session_waits_without_a_resource_manager(void **state)
{
    make_guard(state);
    assert_nothing_is_prepared();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BENCH_TEST(a_login_starts_no_session_after_the_pin),
        CHIP_TEST(a_login_starts_no_session_after_the_pin, FALLBACK),
        BENCH_TEST(a_proof_starts_no_session_after_the_pin),
        CHIP_TEST(a_proof_starts_no_session_after_the_pin, FALLBACK),
        BENCH_TEST(a_cancelled_prompt_leaves_nothing),
        BENCH_TEST(other_threads_may_sign_while_the_prompt_is_open),
        CHIP_TEST(a_pin_that_changes_while_the_prompt_is_open_is_the_one_that_counts, FALLBACK),
        BENCH_TEST(a_window_lasts_from_the_pin),
        BENCH_TEST(sessions_that_are_lost_or_slept_on_are_started_again),
        CHIP_TEST(no_session_waits_where_it_could_block_others, "small-gap"),
        BENCH_TEST(no_session_waits_without_a_resource_manager),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
