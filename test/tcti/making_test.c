/* What can go wrong while a token is made, on a TPM that has no storage key yet. */
#include "token/admin.h"
#include "token/pins.h"
#include "tpm/bench.h"

#define OTHER_SERIAL "ffffffffffffffff"

static struct store *store;

static CK_RV make_token(struct token **out)
{
    const struct view pin = view_of_string(USER_PIN);
    const struct token_plan plan = {
        .label = TOKEN_LABEL, .so_pin = view_of_string(SO_PIN), .user_pin = &pin};
    return token_create(store, &plan, out);
}

/* A passing fault must not be taken for something that the chip lacks. */
static bool is_sound(struct token *token, uint32_t abilities)
{
    const struct token_record *record = token_record(token);
    (void)login_logout(login_of(token));
    return record->chip.abilities == abilities && record->authorization.guard.kind == GUARD_INDEX &&
           record->parent.handle == 0x81000001 &&
           token_login(token, CKU_USER, view_of_string(USER_PIN)) == CKR_OK &&
           simulator_count_handles(TPM2_HT_NV_INDEX) == 1;
}

static void make_under(enum fault fault, size_t position, uint32_t abilities)
{
    OWNED(token) token = NULL;
    AUTO(ids) slots = {0};
    simulator_clear();
    tap_arm(fault, position);
    const CK_RV rv = make_token(&token);
    assert_int_not_equal(tap_struck(), 0);
    tap_reset();
    if (rv != CKR_OK && rv != CKR_DEVICE_ERROR && rv != CKR_NO_TPM)
        fail_msg("%s at command %zu gave %#lx", fault_name(fault), position, rv);
    assert_ok(store_slots(store, &slots));
    assert_int_equal(slots.size, rv == CKR_OK);
    if (rv != CKR_OK)
        assert_ok(make_token(&token));
    if (!is_sound(token, abilities))
        fail_msg("%s at command %zu left a lesser token", fault_name(fault), position);
    assert_ok(token_delete(token));
    assert_int_equal(simulator_count_handles(TPM2_HT_NV_INDEX), 0);
}

/* There are many commands, so the kinds of fault take turns, unless an argument asks for all. */
static size_t stride = 4;

static void a_token_is_made_whole_or_not_at_all(UNUSED void **state)
{
    struct token *token = NULL;
    assert_ok(store_open(getenv("HOLDFAST_STORE"), &store));
    assert_ok(make_token(&token));
    const size_t commands = tap_count();
    const uint32_t abilities = token_record(token)->chip.abilities;
    assert_ok(token_delete(token));
    token_close(token);
    for (enum fault fault = 0; fault < FAULTS; fault++)
        for (size_t position = fault % stride; position < commands; position += stride)
            make_under(fault, position, abilities);
    store_close(store);
}

/* On a real chip the number of commands is the speed, and a salted session is the dearest. */
static void the_commands_that_make_a_token_are_counted(UNUSED void **state)
{
    OWNED(token) token = NULL;
    assert_ok(store_open(getenv("HOLDFAST_STORE"), &store));
    tap_reset();
    assert_ok(make_token(&token));
    assert_int_equal(tap_count(), 80);
    assert_int_equal(tap_count_of(TPM2_CC_StartAuthSession), 12);
    assert_int_equal(simulator_count_handles(TPM2_HT_TRANSIENT), 0);
    token_close(TAKE(token));
    store_close(store);
}

/* What a restore of another store's backup does: the same id, and another token. */
static TSS2_RC swap_the_token(struct exchange *exchange)
{
    const char *script = "sqlite3 \"$HOLDFAST_STORE\"/*.sqlite3 \"UPDATE token SET serial = '$0'\"";
    filter_intercept(exchange_forward);
    assert_int_equal(child_run(COMMAND("sh", "-c", script, OTHER_SERIAL)), 0);
    return exchange_forward(exchange);
}

static void initialising_again_spares_a_token_that_came_meanwhile(UNUSED void **state)
{
    OWNED(token) old = NULL;
    OWNED(token) made = NULL;
    struct token_record found;
    assert_ok(store_open(getenv("HOLDFAST_STORE"), &store));
    assert_ok(make_token(&old));
    assert_ok(token_login(old, CKU_SO, view_of_string(SO_PIN)));
    const struct token_plan plan = {.label = "new",
                                    .so_pin = view_of_string(SO_PIN),
                                    .slot = token_record(old)->slot,
                                    .replaced = old};
    filter_intercept(swap_the_token);
    assert_rv(token_create(store, &plan, &made), CKR_DEVICE_REMOVED);
    tap_reset();
    assert_ok(store_token_load(store, plan.slot, &found));
    assert_string_equal(found.serial, OTHER_SERIAL);
    token_close(TAKE(old));
    store_close(store);
}

static TSS2_RC refuse_primary_keys(struct exchange *exchange)
{
    if (exchange_command_code(exchange) != TPM2_CC_CreatePrimary)
        return exchange_forward(exchange);
    exchange_refuse(exchange, TPM2_RC_CURVE);
    return TSS2_RC_SUCCESS;
}

static void an_rsa_storage_key_serves_if_the_chip_refuses_a_faster_one(UNUSED void **state)
{
    OWNED(token) token = NULL;
    RUN(SOURCE_FOLDER "/test/tcti/provision-windows");
    assert_ok(store_open(getenv("HOLDFAST_STORE"), &store));
    filter_intercept(refuse_primary_keys);
    const CK_RV rv = make_token(&token);
    tap_reset();
    assert_ok(rv);
    assert_int_equal(token_record(token)->parent.handle, 0x81000001);
    token_close(TAKE(token));
    store_close(store);
}

int main(int argc, UNUSED char **argv)
{
    const struct CMUnitTest tests[] = {
        TPM_TEST(a_token_is_made_whole_or_not_at_all),
        TPM_TEST(the_commands_that_make_a_token_are_counted),
        TPM_TEST(initialising_again_spares_a_token_that_came_meanwhile),
        TPM_TEST(an_rsa_storage_key_serves_if_the_chip_refuses_a_faster_one),
    };
    if (argc > 1)
        stride = 1;
    tap_play("");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
