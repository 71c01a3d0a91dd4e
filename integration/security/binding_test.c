/*
 * It is the TPM that refuses a wrong boot state. These tests have the store, the PIN and each
 * signature that was ever made, and send the TPM their own commands.
 */
#include <openssl/rsa.h>
#include <openssl/x509.h>
#include <stdio.h>
#include <tss2/tss2_mu.h>

#include "base/text.h"
#include "cryptoki/functions_3.h"
#include "security/secrets.h"
#include "support/support.h"
#include "tcti/tap.h"
#include "token/admin.h"

enum {
    BOUND_PCR = 7,
    OTHER_PCR = 10,
};

struct variant {
    const char *chip;
    const char *pin;
    bool has_escrow;
    bool has_pcr_key;
};

/* A state of PCR 11, as the policy that asks for it, and the key that vouches for it. */
struct approval {
    TPM2B_DIGEST policy;
    EVP_PKEY *signer;
};

static struct variant variant;
static EVP_PKEY *vendor;
static EVP_PKEY *stranger;
static struct approval first_kernel;

static struct public_key public_half(EVP_PKEY *key)
{
    struct public_key half = {0};
    uint8_t *info = NULL;
    const int size = i2d_PUBKEY(key, &info);
    assert_true(size > 0);
    assert_ok(public_key_from_info(view_of(info, (size_t)size), &half));
    OPENSSL_free(info);
    return half;
}

static TPM2_RC policy_pcr(TPM2_HANDLE session, uint8_t pcr, const TPM2B_DIGEST *claimed)
{
    TPML_PCR_SELECTION selection = {1, {{TPM2_ALG_SHA256, 3, {0}}}};
    selection.pcrSelections[0].pcrSelect[pcr / 8] = (uint8_t)(1 << pcr % 8);
    return direct_code(Tss2_Sys_PolicyPCR(direct(), session, NULL, claimed, &selection, NULL));
}

static struct approval approve_present_kernel(EVP_PKEY *signer)
{
    struct approval approval = {.signer = signer};
    direct_flush();
    const TPM2_HANDLE session = direct_start_policy();
    assert_ok(policy_pcr(session, SIGNED_PCR, NULL));
    assert_ok(Tss2_Sys_PolicyGetDigest(direct(), session, NULL, &approval.policy, NULL));
    direct_flush();
    return approval;
}

static struct chunk signature_of(const struct approval *approval)
{
    return openssl_sign(approval->signer, "SHA256",
                        view_of(approval->policy.buffer, approval->policy.size));
}

static void publish(const struct approval *approval)
{
    const struct chunk signature = signature_of(approval);
    char policy[2 * TPM2_SHA256_DIGEST_SIZE + 1];
    uint8_t base64[2 * MAX_RSA_SIZE];
    text_hex(view_of(approval->policy.buffer, approval->policy.size), policy);
    EVP_EncodeBlock(base64, signature.data, (int)signature.size);
    const char *path = scratch_path("signature.json");
    FILE *file = fopen(path, "we");
    assert_non_null(file);
    fprintf(file, "{\"sha256\": [{\"pol\": \"%s\", \"sig\": \"%s\"}]}", policy, base64);
    assert_int_equal(fclose(file) | setenv("HOLDFAST_PCR_SIGNATURE", path, 1), 0);
}

static void make_bound_token(void)
{
    OWNED(tpm) tpm = NULL;
    OWNED(store) store = NULL;
    OWNED(token) token = NULL;
    struct tpm_binding binding;
    const struct public_key pcr_key = public_half(vendor);
    const struct public_key escrow_key = public_half(stranger);
    const struct view pin = view_of_string(variant.pin);
    const struct token_plan plan = {.label = TOKEN_LABEL,
                                    .so_pin = view_of_string(SO_PIN),
                                    .user_pin = &pin,
                                    .escrow_key = variant.has_escrow ? &escrow_key : NULL,
                                    .binding = &binding};
    assert_ok(tpm_open(simulator_tcti(), NULL, NULL, &tpm));
    assert_ok(
        tpm_binding_create(tpm, 1 << BOUND_PCR, variant.has_pcr_key ? &pcr_key : NULL, &binding));
    assert_ok(store_open(getenv("HOLDFAST_STORE"), &store));
    assert_ok(token_create(store, &plan, &token));
    fixture.slot = (CK_SLOT_ID)token_record(token)->slot;
}

static int setup_bound(void **state)
{
    variant = *(const struct variant *)*state;
    tap_play(variant.chip);
    setup_tpm(state);
    simulator_extend(BOUND_PCR);
    simulator_extend(SIGNED_PCR);
    first_kernel = approve_present_kernel(vendor);
    publish(&first_kernel);
    make_bound_token();
    assert_ok(C_Initialize(NULL));
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    return 0;
}

static TPM2_RC policy_authorize(TPM2_HANDLE session, const struct tpm_public *recorded,
                                const struct approval *approval)
{
    TPM2B_PUBLIC area = {0};
    TPM2B_NAME name = {0};
    TPM2_HANDLE key = 0;
    assert_ok(Tss2_MU_TPM2B_PUBLIC_Unmarshal(recorded->data, recorded->size, NULL, &area));
    const struct public_key signer = public_half(approval->signer);
    view_copy(area.publicArea.unique.rsa.buffer, VIEW(signer));
    assert_ok(Tss2_Sys_LoadExternal(direct(), NULL, NULL, &area, TPM2_RH_OWNER, &key, &name, NULL));

    const struct chunk signed_block = signature_of(approval);
    TPMT_SIGNATURE signature = {TPM2_ALG_RSASSA, {.rsassa.hash = TPM2_ALG_SHA256}};
    TPM2B_DIGEST message = {.size = TPM2_SHA256_DIGEST_SIZE};
    TPMT_TK_VERIFIED ticket = {0};
    signature.signature.rsassa.sig.size = (uint16_t)signed_block.size;
    view_copy(signature.signature.rsassa.sig.buffer, VIEW(signed_block));
    assert_true(EVP_Q_digest(NULL, "SHA256", NULL, approval->policy.buffer, approval->policy.size,
                             message.buffer, NULL));
    assert_ok(Tss2_Sys_VerifySignature(direct(), key, NULL, &message, &signature, &ticket, NULL));
    assert_ok(Tss2_Sys_FlushContext(direct(), key));
    assert_ok(policy_pcr(session, SIGNED_PCR, NULL));
    return direct_code(Tss2_Sys_PolicyAuthorize(direct(), session, NULL, &approval->policy, NULL,
                                                &name, &ticket, NULL));
}

/* The first use of an object under the lockout is put off, while the TPM notes it. */
static void policy_pin(TPM2_HANDLE session, const struct token_authorization *authorization)
{
    const struct tpm_auth pin = auth_of_pin(&authorization->user_salt, variant.pin);
    const TPM2_HANDLE guard = direct_guard(&authorization->guard);
    const TPM2_RC rc = direct_policy_secret(session, guard, VIEW(pin));
    assert_ok(rc == TPM2_RC_RETRY ? direct_policy_secret(session, guard, VIEW(pin)) : rc);
}

static TPM2_HANDLE load_secret(const struct token_record *token, const struct tpm_blob *sealed)
{
    if (!variant.has_escrow)
        return direct_load(sealed);
    const TPM2_HANDLE parent = direct_load(&token->escrow.parent);
    const TPM2_HANDLE object = direct_load_under(parent, sealed);
    assert_ok(Tss2_Sys_FlushContext(direct(), parent));
    return object;
}

/* Follows the whole policy in the present state. With no `approval` it leaves the binding out. */
static TPM2_RC unseal(bool root, const struct approval *approval, struct chunk *out)
{
    const struct token_record token = stored_token();
    const struct token_authorization *authorization = &token.authorization;
    direct_flush();
    const TPM2_HANDLE session = direct_start_policy();
    TPM2_RC rc = TPM2_RC_SUCCESS;
    if (approval && variant.has_pcr_key)
        rc = policy_authorize(session, &authorization->binding.key, approval);
    if (approval)
        assert_ok(policy_pcr(session, BOUND_PCR, NULL));
    if (root && *variant.pin)
        policy_pin(session, authorization);
    const TPM2_HANDLE object =
        load_secret(&token, root ? &authorization->root_sealed : &authorization->open_sealed);
    assert_int_equal(direct_unseal(object, PASSWORD(NO_BYTES), out), TPM2_RC_AUTH_UNAVAILABLE);
    if (rc == TPM2_RC_SUCCESS)
        rc = direct_unseal(object, POLICY(session, NO_BYTES), out);
    direct_flush();
    return rc;
}

static void assert_both_secrets_give(const struct approval *approval, TPM2_RC expected)
{
    struct chunk secret = {0};
    assert_int_equal(unseal(false, approval, &secret), expected);
    assert_int_equal(unseal(true, approval, &secret), expected);
    if (expected != TPM2_RC_SUCCESS)
        return;
    const struct token_record token = stored_token();
    const struct secrets secrets = secrets_of(&token, variant.pin, SO_PIN);
    assert_view_equal(VIEW(secret), VIEW(secrets.root));
}

static void both_secrets_need_the_bound_values(UNUSED void **state)
{
    assert_both_secrets_give(&first_kernel, TPM2_RC_SUCCESS);
    assert_both_secrets_give(NULL, TPM2_RC_POLICY_FAIL);
    simulator_extend(BOUND_PCR);
    assert_both_secrets_give(&first_kernel, TPM2_RC_POLICY_FAIL);

    const struct token_record token = stored_token();
    TPM2B_DIGEST claimed = {.size = TPM2_SHA256_DIGEST_SIZE};
    assert_true(EVP_Q_digest(NULL, "SHA256", NULL, token.authorization.binding.values.data,
                             PCR_SIZE, claimed.buffer, NULL));
    assert_int_equal(policy_pcr(direct_start_policy(), BOUND_PCR, &claimed), TPM2_RC_VALUE);
    direct_flush();
}

static void both_secrets_need_a_kernel_that_the_key_has_signed(UNUSED void **state)
{
    simulator_extend(SIGNED_PCR);
    const struct approval forged = approve_present_kernel(stranger);
    const struct approval update = approve_present_kernel(vendor);
    assert_both_secrets_give(&first_kernel, TPM2_RC_VALUE);
    assert_both_secrets_give(&forged, TPM2_RC_POLICY_FAIL);
    assert_both_secrets_give(&update, TPM2_RC_SUCCESS);
}

static CK_RV log_in(const char *pin)
{
    return C_Login(fixture.session, CKU_USER, PIN(pin));
}

static void no_pin_is_sent_in_a_wrong_state(UNUSED void **state)
{
    fixture_login();
    make_key("plain", false);
    make_key("guarded", true);
    simulator_extend(BOUND_PCR);
    tap_reset();
    assert_ok(module_signs("plain", NULL));
    assert_rv(module_signs("guarded", USER_PIN), CKR_WRONG_BOOT_STATE);
    assert_ok(C_Logout(fixture.session));
    assert_rv(log_in(USER_PIN), CKR_WRONG_BOOT_STATE);
    assert_rv(log_in("a wrong PIN"), CKR_WRONG_BOOT_STATE);
    assert_rv(C_SetPIN(fixture.session, PIN("a wrong PIN"), PIN("a new PIN")),
              CKR_WRONG_BOOT_STATE);
    assert_int_equal(tap_count_of(TPM2_CC_PolicySecret), 0);
    assert_int_equal(count_matches(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY))),
                     2);
}

static struct meddling {
    uint8_t pcr;
    size_t first; /* it is extended before the command with this number, */
    size_t last;  /* and before each one up to this */
    size_t commands;
    size_t pins_refused;
} meddling;

static TSS2_RC extend_in_between(struct exchange *exchange)
{
    if (meddling.commands >= meddling.first && meddling.commands <= meddling.last)
        simulator_extend(meddling.pcr);
    meddling.commands++;
    const TSS2_RC rc = exchange_forward(exchange);
    const TPM2_RC code = direct_code(exchange_response_code(exchange));
    meddling.pins_refused += code == TPM2_RC_AUTH_FAIL || code == TPM2_RC_BAD_AUTH;
    return rc;
}

static CK_RV log_in_while_extending(const char *pin, uint8_t pcr, size_t first, size_t last)
{
    meddling = (struct meddling){.pcr = pcr, .first = first, .last = last};
    filter_intercept(extend_in_between);
    const CK_RV rv = log_in(pin);
    tap_reset();
    if (rv == CKR_OK)
        assert_ok(C_Logout(fixture.session));
    assert_int_equal(meddling.pins_refused, rv == CKR_PIN_INCORRECT);
    assert_int_equal(simulator_count_handles(TPM2_HT_LOADED_SESSION), 0);
    return rv;
}

static size_t commands_in_a_login(void)
{
    /* The first one also connects. */
    for (size_t i = 0; i < 2; i++)
        assert_ok(log_in_while_extending(USER_PIN, OTHER_PCR, 1, 0));
    return meddling.commands;
}

static void a_pcr_that_is_extended_in_mid_policy_costs_no_try(UNUSED void **state)
{
    const size_t commands = commands_in_a_login();
    size_t restarts = 0;
    for (size_t at = 0; at < commands; at++) {
        assert_ok(log_in_while_extending(USER_PIN, OTHER_PCR, at, at));
        restarts += meddling.commands > commands;
    }
    assert_true(restarts > 0);
    assert_rv(log_in_while_extending(USER_PIN, OTHER_PCR, 0, SIZE_MAX), CKR_DEVICE_ERROR);
    assert_ok(log_in_while_extending(USER_PIN, OTHER_PCR, 0, 3 * commands));
    assert_rv(log_in_while_extending("a wrong PIN", OTHER_PCR, 0, 3 * commands), CKR_PIN_INCORRECT);
}

static void a_bound_pcr_that_changes_in_mid_policy_is_named_as_the_cause(UNUSED void **state)
{
    const size_t commands = commands_in_a_login();
    size_t at = 0;
    for (CK_RV rv; (rv = log_in_while_extending(USER_PIN, BOUND_PCR, at, at)) != CKR_OK; at++) {
        assert_rv(rv, CKR_WRONG_BOOT_STATE);
        simulator_restart();
        simulator_extend(BOUND_PCR);
        simulator_extend(SIGNED_PCR);
    }
    /* Only once the secret has been unsealed does the change come too late. */
    assert_in_range(at, commands - 3, commands);
}

/* clang-format off */
#define VARIANT(test, name, ...) \
    {#test " (" name ")", test, setup_bound, teardown_module, &(struct variant){__VA_ARGS__}}
#define WITH_EACH_GUARD(test, has_pcr_key) \
    VARIANT(test, "index", "", USER_PIN, false, has_pcr_key), \
    VARIANT(test, "fallback, escrow", "minimal,no-dual-use", USER_PIN, true, has_pcr_key)
#define IN_EACH_VARIANT(test, has_pcr_key) \
    WITH_EACH_GUARD(test, has_pcr_key), \
    VARIANT(test, "fallback", "minimal", USER_PIN, false, has_pcr_key), \
    VARIANT(test, "no PIN", "", "", false, has_pcr_key), \
    VARIANT(test, "no PIN, escrow", "", "", true, has_pcr_key)
/* clang-format on */

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_EACH_VARIANT(both_secrets_need_the_bound_values, false),
        VARIANT(both_secrets_need_the_bound_values, "index, escrow, PCR key", "", USER_PIN, true,
                true),
        IN_EACH_VARIANT(both_secrets_need_a_kernel_that_the_key_has_signed, true),
        VARIANT(no_pin_is_sent_in_a_wrong_state, "index", "", USER_PIN, false, true),
        VARIANT(no_pin_is_sent_in_a_wrong_state, "fallback", "minimal", USER_PIN, true, false),
        WITH_EACH_GUARD(a_pcr_that_is_extended_in_mid_policy_costs_no_try, true),
        VARIANT(a_bound_pcr_that_changes_in_mid_policy_is_named_as_the_cause, "index", "", USER_PIN,
                false, true),
    };
    vendor = EVP_RSA_gen(2048);
    stranger = EVP_RSA_gen(2048);
    const int failures = cmocka_run_group_tests(tests, NULL, NULL);
    EVP_PKEY_free(vendor);
    EVP_PKEY_free(stranger);
    return failures;
}
