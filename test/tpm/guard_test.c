/* Both kinds of guard, and the PIN under the TPM-wide lockout. */
#include <unistd.h>

#include "tpm/bench.h"

enum {
    LIMIT = 3 /* also swtpm's TPM-wide limit */
};

static const struct tpm_auth admin = {32, "the secret of the administrator."};
static const struct tpm_auth pin = {32, "what the first PIN is hashed to."};
static const struct tpm_auth other_pin = {32, "what a second PIN is hashed to.."};
static const struct secret root = {"the root secret of some token.."};

static struct tpm_guard guard;
static struct tpm_blob sealed;

static CK_RV try_guard(enum guard_kind kind)
{
    guard = (struct tpm_guard){.kind = kind, .limit = LIMIT};
    assert_ok(tpm_import_secret(bench.tpm, TPM_TYPE_SEALED, view_of("", 1), &admin, &guard.admin));
    if (kind == GUARD_INDEX)
        assert_ok(tpm_guard_choose_index(bench.tpm, &guard.index));
    return tpm_guard_create(bench.tpm, &guard, &admin, &pin);
}

/* An index where the chip gives one. */
static void make_guard(void **state)
{
    const bool fallback = strcmp(*state, "") != 0 && strcmp(*state, "small-gap,busy") != 0;
    assert_rv(try_guard(GUARD_INDEX), fallback ? CKR_FUNCTION_NOT_SUPPORTED : CKR_OK);
    if (fallback) {
        assert_ok(tpm_guard_free_index(bench.tpm, guard.index, &guard.admin.public_area));
        assert_ok(try_guard(GUARD_OBJECT));
    }
    assert_int_equal(simulator_count_handles(TPM2_HT_NV_INDEX), !fallback);
    assert_ok(tpm_secret_seal(bench.tpm, (struct seal_terms){.guard = &guard}, &root, &sealed));
}

static CK_RV unseal(const struct tpm_auth *attempt)
{
    struct secret opened = {0};
    TRY(tpm_secret_unseal(bench.tpm, (struct seal_terms){.guard = &guard}, attempt, &sealed,
                          &opened));
    assert_memory_equal(&opened, &root, sizeof root);
    return CKR_OK;
}

static uint32_t failures(void)
{
    uint32_t wrong = 0;
    uint32_t limit = 0;
    assert_ok(tpm_guard_tries(bench.tpm, &guard, &wrong, &limit));
    assert_int_equal(limit, LIMIT);
    return wrong;
}

static struct tpm_blob guarded_key(void)
{
    struct tpm_name name = {0};
    assert_ok(tpm_guard_name(&guard, &name));
    return bench_ec_key(CURVE_P256, &name);
}

static CK_RV sign_after(const struct tpm_blob *blob, const struct tpm_auth *attempt)
{
    OWNED(pin_proof) proof = NULL;
    TRY(tpm_guard_prove(bench.tpm, &guard, attempt, NULL, &proof));
    struct tpm_key key = key_of(blob);
    key.proof = proof;
    return bench_sign(&key);
}

static void only_the_pin_opens_what_the_guard_sealed(void **state)
{
    make_guard(state);
    assert_ok(unseal(&pin));
    assert_rv(unseal(&other_pin), CKR_PIN_INCORRECT);
    assert_int_equal(failures(), 1);
    assert_ok(unseal(&pin));
    assert_false(tap_saw(VIEW(pin)) || tap_saw(VIEW(admin)) || tap_saw(ARRAY_VIEW(root.data)));
}

static void each_wrong_pin_costs_one_try_until_it_locks(void **state)
{
    make_guard(state);
    for (uint32_t i = 0; i < LIMIT; i++) {
        assert_int_equal(failures(), i);
        assert_rv(unseal(&other_pin), CKR_PIN_INCORRECT);
    }
    assert_rv(unseal(&pin), CKR_PIN_LOCKED);
    assert_int_equal(failures(), LIMIT);
}

static void a_proof_is_good_for_one_signature(void **state)
{
    make_guard(state);
    const struct tpm_blob blob = guarded_key();
    struct tpm_key key = key_of(&blob);
    assert_int_not_equal(bench_sign(&key), CKR_OK);
    OWNED(pin_proof) proof = NULL;
    assert_ok(tpm_guard_prove(bench.tpm, &guard, &pin, NULL, &proof));
    key.proof = proof;
    assert_ok(bench_sign(&key));
    assert_int_not_equal(bench_sign(&key), CKR_OK);
    assert_int_equal(failures(), 0);
}

/* More than the 64 sessions that a TPM can keep track of. */
static void several_proofs_may_wait_at_once(void **state)
{
    make_guard(state);
    const struct tpm_blob blob = guarded_key();
    struct tpm_key key = key_of(&blob);
    struct pin_proof *proofs[70] = {0};
    for (size_t i = 0; i < LENGTH(proofs); i++)
        assert_ok(tpm_guard_prove(bench.tpm, &guard, &pin, NULL, &proofs[i]));
    assert_ok(unseal(&pin));
    for (size_t i = 0; i < LENGTH(proofs); i++) {
        key.proof = proofs[i];
        assert_ok(bench_sign(&key));
        pin_proof_free(proofs[i]);
    }
}

static void proofs_that_wait_through_a_change_of_pin_spend_one_try_in_all(void **state)
{
    make_guard(state);
    const struct tpm_blob blob = guarded_key();
    struct tpm_key key = key_of(&blob);
    struct pin_proof *proofs[LIMIT + 2] = {0};
    for (size_t i = 0; i < LENGTH(proofs); i++)
        assert_ok(tpm_guard_prove(bench.tpm, &guard, &pin, NULL, &proofs[i]));
    assert_ok(tpm_guard_change_pin(bench.tpm, &guard, &admin, &other_pin));
    for (size_t i = 0; i < LENGTH(proofs); i++) {
        key.proof = proofs[i];
        assert_rv(bench_sign(&key), i == 0 ? CKR_OK : CKR_USER_NOT_LOGGED_IN);
        pin_proof_free(proofs[i]);
    }
    assert_int_equal(failures(), 1);
}

static struct tpm_blob window_key(struct pin_window *window)
{
    struct tpm_name name = {0};
    struct tpm_blob blob;
    assert_ok(tpm_guard_name(&guard, &name));
    assert_ok(tpm_window_reference(&key_auth, &window->reference));
    assert_ok(tpm_generate(
        bench.tpm, &(struct tpm_recipe){.type = TPM_TYPE_EC, .curve = CURVE_P256},
        (struct tpm_protection){.auth = &key_auth, .guard = &name, .has_window = true}, &blob));
    return blob;
}

static void a_window_that_ends_while_proofs_wait_asks_for_the_pin(void **state)
{
    make_guard(state);
    struct pin_window window = {.seconds = 1};
    const struct tpm_blob blob = window_key(&window);
    struct tpm_key key = key_of(&blob);
    OWNED(pin_proof) with_session = NULL;
    OWNED(pin_proof) with_ticket = NULL;
    OWNED(pin_proof) with_pin = NULL;
    assert_ok(tpm_guard_prove(bench.tpm, &guard, &pin, &window, &with_session));
    assert_ok(tpm_guard_prove_by_ticket(bench.tpm, &guard, &window, &with_ticket));
    assert_ok(tpm_guard_prove(bench.tpm, &guard, &pin, &window, &with_pin));
    usleep(1200000);
    key.proof = with_ticket;
    assert_rv(bench_sign(&key), CKR_NO_PIN_WINDOW);
    key.proof = with_session;
    assert_rv(bench_sign(&key), CKR_NO_PIN_WINDOW);
    key.proof = with_pin;
    assert_ok(bench_sign(&key));
}

static void a_new_pin_keeps_the_keys_and_ends_the_old_one(void **state)
{
    make_guard(state);
    const struct tpm_blob blob = guarded_key();
    assert_ok(sign_after(&blob, &pin));
    assert_ok(tpm_guard_set_pin(bench.tpm, &guard, &admin, &other_pin));
    assert_rv(sign_after(&blob, &pin), CKR_PIN_INCORRECT);
    assert_ok(sign_after(&blob, &other_pin));
    assert_ok(unseal(&other_pin));
    assert_false(tap_saw(VIEW(other_pin)));
}

static void only_the_admin_secret_sets_the_pin(void **state)
{
    make_guard(state);
    assert_int_not_equal(tpm_guard_set_pin(bench.tpm, &guard, &pin, &other_pin), CKR_OK);
    assert_ok(unseal(&pin));
}

static void an_index_is_freed_only_for_its_own_token(void **state)
{
    make_guard(state);
    const struct tpm_guard first = guard;
    assert_ok(try_guard(GUARD_INDEX));
    assert_ok(tpm_guard_free_index(bench.tpm, first.index, &guard.admin.public_area));
    assert_int_equal(simulator_count_handles(TPM2_HT_NV_INDEX), 2);
    for (int i = 0; i < 2; i++) {
        assert_ok(tpm_guard_free_index(bench.tpm, first.index, &first.admin.public_area));
        assert_int_equal(simulator_count_handles(TPM2_HT_NV_INDEX), 1);
    }
}

static void a_lost_index_is_no_wrong_pin_and_can_be_rebuilt(void **state)
{
    make_guard(state);
    const struct tpm_blob blob = guarded_key();
    assert_ok(tpm_guard_free_index(bench.tpm, guard.index, &guard.admin.public_area));
    const CK_RV rv = unseal(&pin);
    assert_true(rv != CKR_OK && rv != CKR_PIN_INCORRECT && failure_cause(rv));
    assert_ok(tpm_guard_set_pin(bench.tpm, &guard, &admin, &other_pin));
    assert_ok(sign_after(&blob, &other_pin));
}

static void another_tokens_index_in_the_same_place_is_not_taken_over(void **state)
{
    make_guard(state);
    struct tpm_guard ours = guard;
    const struct tpm_blob our_sealed = sealed;
    assert_ok(tpm_guard_free_index(bench.tpm, guard.index, &guard.admin.public_area));
    assert_ok(tpm_import_secret(bench.tpm, TPM_TYPE_SEALED, view_of("", 1), &admin, &guard.admin));
    assert_ok(tpm_guard_create(bench.tpm, &guard, &admin, &other_pin));
    assert_ok(tpm_secret_seal(bench.tpm, (struct seal_terms){.guard = &guard}, &root, &sealed));

    struct secret opened = {0};
    const CK_RV rv = tpm_secret_unseal(bench.tpm, (struct seal_terms){.guard = &ours}, &pin,
                                       &our_sealed, &opened);
    assert_true(rv != CKR_OK && rv != CKR_PIN_INCORRECT);
    assert_int_not_equal(tpm_guard_set_pin(bench.tpm, &ours, &admin, &pin), CKR_OK);
    assert_ok(unseal(&other_pin));
}

static void the_so_pin_is_under_the_tpm_wide_lockout(UNUSED void **state)
{
    assert_ok(tpm_pin_seal(bench.tpm, &pin, &root, &sealed));
    const struct tpm_key right = {.blob = &sealed, .auth = pin};
    const struct tpm_key wrong = {.blob = &sealed, .auth = other_pin};
    AUTO(bytes) opened = {0};
    assert_ok(tpm_pin_unseal(bench.tpm, &right, &opened));
    assert_view_equal(VIEW(opened), ARRAY_VIEW(root.data));
    for (int i = 0; i < LIMIT; i++)
        assert_rv(tpm_pin_unseal(bench.tpm, &wrong, &opened), CKR_PIN_INCORRECT);
    assert_rv(tpm_pin_unseal(bench.tpm, &right, &opened), CKR_PIN_LOCKED);
}

#define WITH_BOTH_GUARDS(test) \
    BENCH_TEST(test), CHIP_TEST(test, "small-gap,busy"), CHIP_TEST(test, "minimal")

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_BOTH_GUARDS(only_the_pin_opens_what_the_guard_sealed),
        CHIP_TEST(only_the_pin_opens_what_the_guard_sealed, OWNED_CHIP),
        CHIP_TEST(only_the_pin_opens_what_the_guard_sealed, "nv-full"),
        CHIP_TEST(only_the_pin_opens_what_the_guard_sealed, "broken-pin-index"),
        WITH_BOTH_GUARDS(each_wrong_pin_costs_one_try_until_it_locks),
        WITH_BOTH_GUARDS(a_proof_is_good_for_one_signature),
        CHIP_TEST(a_proof_is_good_for_one_signature, "nv-full"),
        CHIP_TEST(a_new_pin_keeps_the_keys_and_ends_the_old_one, "nv-full"),
        CHIP_TEST(several_proofs_may_wait_at_once, "nv-full"),
        WITH_BOTH_GUARDS(several_proofs_may_wait_at_once),
        BENCH_TEST(proofs_that_wait_through_a_change_of_pin_spend_one_try_in_all),
        BENCH_TEST(a_window_that_ends_while_proofs_wait_asks_for_the_pin),
        WITH_BOTH_GUARDS(a_new_pin_keeps_the_keys_and_ends_the_old_one),
        WITH_BOTH_GUARDS(only_the_admin_secret_sets_the_pin),
        BENCH_TEST(an_index_is_freed_only_for_its_own_token),
        BENCH_TEST(a_lost_index_is_no_wrong_pin_and_can_be_rebuilt),
        BENCH_TEST(another_tokens_index_in_the_same_place_is_not_taken_over),
        BENCH_TEST(the_so_pin_is_under_the_tpm_wide_lockout),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
