/*
 * It is the TPM that lets a token's keys go to the escrow key and nowhere else. These tests have
 * the store and every auth value, and send the TPM their own commands.
 */
#include <tss2/tss2_mu.h>

#include "security/secrets.h"
#include "support/support.h"
#include "token/admin.h"

static void make_token(const char *label, uint8_t escrow_scalar)
{
    OWNED(store) store = NULL;
    OWNED(token) token = NULL;
    OWNED(private_key) key = NULL;
    const struct view pin = view_of_string(USER_PIN);
    assert_ok(private_key_from_scalar(CURVE_P256, view_of(&escrow_scalar, 1), &key));
    const struct token_plan plan = {.label = label,
                                    .so_pin = view_of_string(SO_PIN),
                                    .user_pin = &pin,
                                    .escrow_key = private_key_public(key)};
    assert_ok(store_open(getenv("HOLDFAST_STORE"), &store));
    assert_ok(token_create(store, &plan, &token));
    fixture.slot = (CK_SLOT_ID)token_record(token)->slot;
}

static struct tpm_public other_key;

static int setup_escrow(void **state)
{
    setup_tpm(state);
    make_token("other", 2);
    other_key = stored_token().escrow.key;
    make_token(TOKEN_LABEL, 3);
    assert_ok(C_Initialize(NULL));
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    fixture_login();
    make_key("key", false);
    return 0;
}

static TPM2B_NAME name_of_handle(TPM2_HANDLE object)
{
    TPM2B_NAME name = {0};
    assert_ok(Tss2_Sys_ReadPublic(direct(), object, NULL, &(TPM2B_PUBLIC){0}, &name, NULL, NULL));
    return name;
}

static TPM2_HANDLE load_public(const struct tpm_public *key)
{
    TPM2B_PUBLIC area = {0};
    TPM2_HANDLE handle = 0;
    assert_ok(Tss2_MU_TPM2B_PUBLIC_Unmarshal(key->data, key->size, NULL, &area));
    assert_ok(
        Tss2_Sys_LoadExternal(direct(), NULL, NULL, &area, TPM2_RH_NULL, &handle, NULL, NULL));
    return handle;
}

static struct authority select_new_parent(TPM2_HANDLE object, TPM2_HANDLE parent)
{
    const TPM2_HANDLE session = direct_start_policy();
    const TPM2B_NAME names[] = {name_of_handle(object), name_of_handle(parent)};
    assert_ok(Tss2_Sys_PolicyDuplicationSelect(direct(), session, NULL, &names[0], &names[1],
                                               TPM2_NO, NULL));
    return POLICY(session, NO_BYTES);
}

static TPM2_RC duplicate(TPM2_HANDLE object, TPM2_HANDLE parent, struct authority authority)
{
    const TSS2L_SYS_AUTH_COMMAND sessions = direct_sessions(authority);
    const TPMT_SYM_DEF_OBJECT no_inner_wrapper = {.algorithm = TPM2_ALG_NULL};
    return direct_code(Tss2_Sys_Duplicate(direct(), object, parent, &sessions, NULL,
                                          &no_inner_wrapper, NULL, NULL, NULL, NULL));
}

static void the_storage_key_goes_to_the_escrow_key_alone(UNUSED void **state)
{
    const struct tpm_escrow escrow = stored_token().escrow;
    direct_flush();
    const TPM2_HANDLE object = direct_load(&escrow.parent);
    const TPM2_HANDLE own = load_public(&escrow.key);
    const TPM2_HANDLE other = load_public(&other_key);
    const struct authority for_own = select_new_parent(object, own);
    assert_int_equal(duplicate(object, other, PASSWORD(NO_BYTES)), TPM2_RC_AUTH_TYPE);
    assert_int_equal(duplicate(object, other, select_new_parent(object, other)),
                     TPM2_RC_POLICY_FAIL);
    assert_int_equal(duplicate(object, other, for_own), TPM2_RC_POLICY_FAIL);
    assert_int_equal(duplicate(object, TPM2_RH_NULL, for_own), TPM2_RC_POLICY_FAIL);
    assert_int_equal(duplicate(object, own, for_own), TPM2_RC_SUCCESS);
    direct_flush();
}

static void a_key_leaves_only_with_the_storage_key(UNUSED void **state)
{
    const struct tpm_escrow escrow = stored_token().escrow;
    const struct held_key key = hold_key("key", USER_PIN);
    direct_flush();
    const TPM2_HANDLE object = direct_load_under(direct_load(&escrow.parent), &key.blob);
    const TPM2_HANDLE own = load_public(&escrow.key);
    assert_int_equal(direct_sign(object, PASSWORD(VIEW(key.auth))), TPM2_RC_SUCCESS);
    assert_int_equal(duplicate(object, own, PASSWORD(VIEW(key.auth))), TPM2_RC_AUTH_TYPE);
    assert_int_equal(duplicate(object, own, select_new_parent(object, own)), TPM2_RC_POLICY_FAIL);
    direct_flush();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(the_storage_key_goes_to_the_escrow_key_alone, setup_escrow,
                                        teardown_module),
        cmocka_unit_test_setup_teardown(a_key_leaves_only_with_the_storage_key, setup_escrow,
                                        teardown_module),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
