/*
 * Each allocation of each main path fails in turn. The call then either says so and changes
 * nothing, or does its whole job. Under LeakSanitizer this also shows that no such path leaks.
 *
 * SQLite and OpenSSL allocate thousands of times in a call, so only a sample of theirs fail, except
 * in the paths that set a PIN or where HOLDFAST_TEST_EVERY_ALLOCATION is set. An argument picks the
 * paths whose names match it.
 */
/* Labels: full long */
#include <openssl/ec.h>
#include <tss2/tss2_tpm2_types.h>

#include "base/text.h"
#include "failing_allocator.h"
#include "mechanisms/calls.h"
#include "store/user.h"

#define MESSAGE view_of_string("thirty-two bytes that are signed")
#define STORED(label) YES(CKA_TOKEN), TEXT(CKA_LABEL, label)
#define MADE STORED("made")
#define OTHER_PIN "another-pin"

struct path {
    void (*prepare)(void);
    CK_RV (*act)(void);
    void (*confirm)(void); /* that it did its job; and undoes that */
    bool in_steps;         /* it may have written to the store by the time that it fails */
    bool starts_openssl;   /* which does not survive a failed allocation while it sets itself up */
};

static struct pair ec, rsa, guarded;
static CK_OBJECT_HANDLE aes, hmac, cargo, made, made_public;
static struct chunk output, wrapped, point, scalar;
static EVP_PKEY *outsider;

static void read_store(struct bytes *out)
{
    read_file(store_file(), out);
}

static void assert_no_try_was_spent(void)
{
    assert_int_equal(sql("SELECT sum(user_failures + so_failures) FROM token"), 0);
}

static bool fail_one(const struct path *path, enum allocator allocator, size_t position)
{
    AUTO(bytes) before = {0};
    AUTO(bytes) after = {0};
    if (path->prepare)
        path->prepare();
    if (!path->in_steps)
        read_store(&before);
    failure_forget();
    shortage_arm(allocator, position);
    const CK_RV rv = path->act();
    const bool struck = shortage_end();
    if (rv == CKR_OK) {
        path->confirm();
        return struck;
    }
    /* OpenSSL often does not say why it failed. */
    if (!struck || (rv != CKR_HOST_MEMORY && allocator != BY_OPENSSL))
        fail_msg("allocation %zu of allocator %d gave %#lx: %s", position, allocator, rv,
                 failure_cause(rv));
    assert_int_not_equal(rv, CKR_PIN_INCORRECT);
    if (!path->in_steps) {
        read_store(&after);
        if (after.size != before.size || memcmp(after.data, before.data, after.size) != 0)
            fail_msg("allocation %zu of allocator %d changed the store", position, allocator);
    }
    return true;
}

static void fail_each(void **state)
{
    const struct path *path = *state;
    const bool every = path->in_steps || getenv("HOLDFAST_TEST_EVERY_ALLOCATION");
    assert_false(fail_one(path, BY_HOLDFAST, SIZE_MAX));
    size_t failures = 0;
    for (enum allocator allocator = 0; allocator < ALLOCATORS; allocator++) {
        if (allocator == BY_OPENSSL && path->starts_openssl)
            continue;
        const bool sampled = allocator != BY_HOLDFAST && !every;
        for (size_t at = 0; fail_one(path, allocator, at); at += sampled ? 1 + at / 4 : 1)
            failures++;
    }
    print_message("%zu allocations failed\n", failures);
    assert_true(failures > 0);
    assert_no_try_was_spent();
}

/* Keys and objects */

static void discard(void)
{
    assert_ok(C_DestroyObject(fixture.session, made));
    if (made_public)
        assert_ok(C_DestroyObject(fixture.session, made_public));
    made = made_public = CK_INVALID_HANDLE;
    assert_int_equal(count_labelled("made"), 0);
}

static void made_key_signs(void)
{
    assert_key_signs(fixture.session, made);
    discard();
}

static void made_is_the_cargo(void)
{
    assert_value(made, MESSAGE);
    discard();
}

static void made_is_a_secret(void)
{
    assert_int_equal(get_bytes(fixture.session, made, CKA_VALUE).size, 32);
    discard();
}

static CK_RV generate_a_pair(void)
{
    return C_GenerateKeyPair(fixture.session, MECHANISM(CKM_EC_KEY_PAIR_GEN),
                             TEMPLATE(MADE, BYTES(CKA_EC_PARAMS, P256_PARAMS)), TEMPLATE(MADE),
                             &made_public, &made);
}

static CK_RV generate_a_secret(void)
{
    return C_GenerateKey(fixture.session, MECHANISM(CKM_AES_KEY_GEN),
                         TEMPLATE(MADE, READABLE, NUMBER(CKA_VALUE_LEN, 32)), &made);
}

static CK_RV import_a_private_key(void)
{
    return C_CreateObject(fixture.session,
                          TEMPLATE(MADE, NUMBER(CKA_CLASS, CKO_PRIVATE_KEY),
                                   NUMBER(CKA_KEY_TYPE, CKK_EC), BYTES(CKA_EC_PARAMS, P256_PARAMS),
                                   BYTES(CKA_VALUE, VIEW(scalar)), YES(CKA_EXTRACTABLE)),
                          &made);
}

static CK_RV create_private_data(void)
{
    return C_CreateObject(
        fixture.session,
        TEMPLATE(MADE, NUMBER(CKA_CLASS, CKO_DATA), YES(CKA_PRIVATE), BYTES(CKA_VALUE, MESSAGE)),
        &made);
}

static CK_RV copy(void)
{
    return C_CopyObject(fixture.session, cargo, TEMPLATE(MADE), &made);
}

static void have_a_copy(void)
{
    if (!made)
        assert_ok(copy());
    assert_true(get_flag(fixture.session, made, CKA_SIGN));
}

static CK_RV set(void)
{
    return C_SetAttributeValue(fixture.session, made, TEMPLATE(TEXT(CKA_ID, "id"), NO(CKA_SIGN)));
}

static void was_set(void)
{
    assert_int_equal(only_match(fixture.session, TEMPLATE(TEXT(CKA_ID, "id"), NO(CKA_SIGN))), made);
    made_is_the_cargo();
}

static CK_RV destroy(void)
{
    return C_DestroyObject(fixture.session, made);
}

static void is_gone(void)
{
    made = CK_INVALID_HANDLE;
    assert_int_equal(count_labelled("made"), 0);
}

static CK_RV read_a_secret(void)
{
    struct chunk other;
    TRY(try_get(fixture.session, ec.private_key, CKA_PUBLIC_KEY_INFO, &other));
    TRY(try_get(fixture.session, aes, CKA_ALLOWED_MECHANISMS, &other));
    return try_get(fixture.session, cargo, CKA_VALUE, &output);
}

static void gave_the_message(void)
{
    assert_view_equal(VIEW(output), MESSAGE);
}

/* Operations */

static void assert_signed_by(CK_OBJECT_HANDLE key)
{
    EVP_PKEY *judge = openssl_public_key(fixture.session, key);
    assert_true(openssl_verifies(judge, "SHA256", MESSAGE, VIEW(output)));
    EVP_PKEY_free(judge);
}

static CK_RV sign_and_verify(CK_MECHANISM_TYPE type, struct pair pair)
{
    TRY(try_sign(fixture.session, MECHANISM(type), pair.private_key, MESSAGE, &output));
    return try_verify(fixture.session, MECHANISM(type), pair.public_key, MESSAGE, VIEW(output));
}

static CK_RV use_ecdsa(void)
{
    return sign_and_verify(CKM_ECDSA_SHA256, ec);
}

static void ec_signed(void)
{
    assert_signed_by(ec.public_key);
}

static CK_RV use_rsa(void)
{
    return sign_and_verify(CKM_SHA256_RSA_PKCS, rsa);
}

static void rsa_signed(void)
{
    assert_signed_by(rsa.public_key);
}

static CK_RV use_hmac(void)
{
    return sign_and_verify(CKM_SHA256_HMAC, (struct pair){hmac, hmac});
}

static void hmac_signed(void)
{
    uint8_t tag[32];
    assert_non_null(EVP_Q_mac(NULL, "HMAC", NULL, "SHA256", NULL, "key", 3, INPUT(MESSAGE), tag,
                              sizeof tag, NULL));
    assert_view_equal(VIEW(output), ARRAY_VIEW(tag));
}

static CK_RV there_and_back(CK_MECHANISM *mechanism, struct pair pair)
{
    struct chunk hidden;
    TRY(try_whole(&encrypting, mechanism, pair.public_key, MESSAGE, &hidden));
    return try_whole(&decrypting, mechanism, pair.private_key, VIEW(hidden), &output);
}

static CK_RV use_gcm(void)
{
    CK_GCM_PARAMS gcm = {(CK_BYTE[12]){1}, 12, 96, (CK_BYTE[3]){2}, 3, 128};
    return there_and_back(MECHANISM_WITH(CKM_AES_GCM, gcm), (struct pair){aes, aes});
}

static CK_RV use_oaep(void)
{
    CK_RSA_PKCS_OAEP_PARAMS oaep = {CKM_SHA256, CKG_MGF1_SHA256, CKZ_DATA_SPECIFIED, NULL, 0};
    return there_and_back(MECHANISM_WITH(CKM_RSA_PKCS_OAEP, oaep), rsa);
}

static void end_signing(void)
{
    C_SignInit(fixture.session, NULL, CK_INVALID_HANDLE);
}

static CK_RV authenticate_again(void)
{
    CK_ULONG size = sizeof output.data;
    TRY(C_SignInit(fixture.session, MECHANISM(CKM_ECDSA_SHA256), guarded.private_key));
    TRY(C_Login(fixture.session, CKU_CONTEXT_SPECIFIC, PIN(USER_PIN)));
    TRY(C_Sign(fixture.session, INPUT(MESSAGE), output.data, &size));
    output.size = size;
    return CKR_OK;
}

static void guarded_signed(void)
{
    assert_signed_by(guarded.public_key);
}

static CK_RV wrap(void)
{
    return try_wrap(MECHANISM(CKM_AES_KEY_WRAP_KWP), aes, cargo, &output);
}

static void wrapped_as_before(void)
{
    assert_view_equal(VIEW(output), VIEW(wrapped));
}

static CK_RV unwrap(void)
{
    return try_unwrap(MECHANISM(CKM_AES_KEY_WRAP_KWP), aes, VIEW(wrapped),
                      TEMPLATE(MADE, SECRET(CKK_AES), READABLE), &made);
}

static CK_RV derive(void)
{
    CK_ECDH1_DERIVE_PARAMS ecdh = {CKD_SHA256_KDF, 0, NULL, point.size, point.data};
    return try_derive(MECHANISM_WITH(CKM_ECDH1_DERIVE, ecdh), ec.private_key,
                      TEMPLATE(MADE, SECRET(CKK_AES), READABLE, NUMBER(CKA_VALUE_LEN, 32)), &made);
}

/* Starting, logging in and searching */

static void log_out(void)
{
    C_Logout(fixture.session);
}

static CK_RV log_in(void)
{
    return C_Login(fixture.session, CKU_USER, PIN(USER_PIN));
}

static void private_key_signs(void)
{
    assert_key_signs(fixture.session, labelled(CKO_PRIVATE_KEY, "ec"));
}

static void finalise(void)
{
    C_Finalize(NULL);
    assert_int_equal(shortage_mappings(), 0);
}

static CK_RV start_and_find(void)
{
    CK_TOKEN_INFO info;
    CK_ULONG found = 1;
    TRY(C_Initialize(NULL));
    TRY(C_GetSlotList(CK_TRUE, &fixture.slot, &found));
    assert_int_equal(found, 1);
    TRY(C_GetTokenInfo(fixture.slot, &info));
    TRY(C_OpenSession(fixture.slot, CKF_SERIAL_SESSION | CKF_RW_SESSION, NULL, NULL,
                      &fixture.session));
    TRY(C_FindObjectsInit(fixture.session, TEMPLATE(TEXT(CKA_LABEL, "ec"))));
    TRY(C_FindObjects(fixture.session, &ec.public_key, 1, &found));
    assert_int_equal(found, 1);
    return C_FindObjectsFinal(fixture.session);
}

static void found_the_key(void)
{
    assert_int_equal(labelled(CKO_PUBLIC_KEY, "ec"), ec.public_key);
}

/* Tokens and PINs */

static CK_RV change_the_pin(void)
{
    return C_SetPIN(fixture.session, PIN(USER_PIN), PIN(OTHER_PIN));
}

static void change_it_back(void)
{
    assert_ok(C_SetPIN(fixture.session, PIN(OTHER_PIN), PIN(USER_PIN)));
}

static void close_sessions(void)
{
    assert_ok(C_CloseAllSessions(fixture.slot));
}

static CK_RV make_a_token(void)
{
    CK_UTF8CHAR label[32];
    text_pad(label, sizeof label, TOKEN_LABEL);
    return C_InitToken(fixture.slot, PIN(SO_PIN), label);
}

static void officer_logs_in(void)
{
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
}

static void have_a_token_with_no_pin_yet(void)
{
    if (sql("SELECT guard_kind FROM token") != GUARD_UNSET) {
        close_sessions();
        assert_ok(make_a_token());
    }
    assert_int_equal(simulator_count_handles(TPM2_HT_NV_INDEX), 0);
    if (C_Login(fixture.session, CKU_SO, PIN(SO_PIN)) == CKR_SESSION_HANDLE_INVALID)
        officer_logs_in();
}

static CK_RV set_the_first_pin(void)
{
    return C_InitPIN(fixture.session, PIN(USER_PIN));
}

static void user_logs_in(void)
{
    log_out();
    fixture_login();
    assert_int_equal(simulator_count_handles(TPM2_HT_NV_INDEX), 1);
}

static int setup_keys(void **state)
{
    setup_logged_in(state);
    const CK_SESSION_HANDLE session = fixture.session;
    made = made_public = CK_INVALID_HANDLE;
    ec = new_ec_pair(session, P256_PARAMS, TEMPLATE(STORED("ec"), YES(CKA_DERIVE)));
    rsa = new_rsa_pair(session, 1024, TEMPLATE(STORED("rsa")));
    guarded = new_ec_pair(session, P256_PARAMS, TEMPLATE(YES(CKA_ALWAYS_AUTHENTICATE)));
    aes = new_aes_key(session, 16, TEMPLATE(STORED("aes"), YES(CKA_WRAP), YES(CKA_UNWRAP)));
    hmac = new_secret_key(session, CKK_GENERIC_SECRET, view_of_string("key"), NO_TEMPLATE);
    cargo = new_secret_key(
        session, CKK_AES, MESSAGE,
        TEMPLATE(STORED("cargo"), READABLE, NESTED(CKA_WRAP_TEMPLATE, YES(CKA_SIGN))));
    assert_ok(try_wrap(MECHANISM(CKM_AES_KEY_WRAP_KWP), aes, cargo, &wrapped));
    scalar = chunk_of(MESSAGE);
    point = point_of(outsider);
    return 0;
}

static int teardown_keys(void **state)
{
    shortage_end();
    finalise();
    assert_int_equal(simulator_count_handles(TPM2_HT_TRANSIENT), 0);
    assert_int_equal(simulator_count_handles(TPM2_HT_LOADED_SESSION), 0);
    return teardown_tpm(state);
}

/* clang-format off */
#define PATH(prepare, act, ...) \
    {#act, fail_each, setup_keys, teardown_keys, &(struct path){prepare, act, .confirm = __VA_ARGS__}}
/* clang-format on */

int main(int argc, char **argv)
{
    shortage_install();
    outsider = EVP_EC_gen("P-256");
    const struct CMUnitTest tests[] = {
        PATH(finalise, start_and_find, found_the_key, .starts_openssl = true),
        PATH(close_sessions, make_a_token, officer_logs_in),
        PATH(have_a_token_with_no_pin_yet, set_the_first_pin, user_logs_in, .in_steps = true),
        PATH(NULL, change_the_pin, change_it_back, .in_steps = true),
        PATH(log_out, log_in, private_key_signs),
        PATH(NULL, generate_a_pair, made_key_signs),
        PATH(NULL, generate_a_secret, made_is_a_secret),
        PATH(NULL, import_a_private_key, made_key_signs),
        PATH(NULL, create_private_data, made_is_the_cargo),
        PATH(NULL, read_a_secret, gave_the_message),
        PATH(NULL, use_ecdsa, ec_signed),
        PATH(NULL, use_rsa, rsa_signed),
        PATH(NULL, use_hmac, hmac_signed),
        PATH(NULL, use_gcm, gave_the_message),
        PATH(NULL, use_oaep, gave_the_message),
        PATH(end_signing, authenticate_again, guarded_signed),
        PATH(NULL, wrap, wrapped_as_before),
        PATH(NULL, unwrap, made_is_the_cargo),
        PATH(NULL, derive, made_is_a_secret),
        PATH(NULL, copy, made_is_the_cargo),
        PATH(have_a_copy, set, was_set),
        PATH(have_a_copy, destroy, is_gone),
    };
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    const int failures = cmocka_run_group_tests(tests, NULL, NULL);
    EVP_PKEY_free(outsider);
    return failures;
}
