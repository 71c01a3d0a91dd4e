/*
 * Length queries, short buffers, parts and proofs: what an operation does around its mathematics.
 */
#include <openssl/rsa.h>

#include "cryptoki/functions_3.h"
#include "mechanisms/calls.h"

static struct twin rsa;
static CK_OBJECT_HANDLE guarded; /* the same RSA key, wanting the PIN for each use */
static CK_OBJECT_HANDLE aes;
static CK_BYTE iv[16];

static int setup_keys(void **state)
{
    setup_logged_in(state);
    rsa = new_twin(EVP_RSA_gen(2048), NO_TEMPLATE);
    guarded = new_private_key_from(fixture.session, rsa.reference,
                                   TEMPLATE(YES(CKA_ALWAYS_AUTHENTICATE), YES(CKA_UNWRAP)));
    aes = new_secret_key(fixture.session, CKK_AES, sample(0, 16), TEMPLATE(YES(CKA_WRAP)));
    return 0;
}

static int teardown_keys(void **state)
{
    twin_clear(&rsa);
    return teardown_module(state);
}

static void prove_pin(void)
{
    assert_ok(C_Login(fixture.session, CKU_CONTEXT_SPECIFIC, PIN(USER_PIN)));
}

static void a_short_list_is_told_the_length_and_left_alone(UNUSED void **state)
{
    CK_ULONG length = 0;
    assert_ok(C_GetMechanismList(fixture.slot, NULL, &length));
    CK_MECHANISM_TYPE list[2] = {7, 7};
    CK_ULONG told = 1;
    assert_rv(C_GetMechanismList(fixture.slot, list, &told), CKR_BUFFER_TOO_SMALL);
    assert_int_equal(told, length);
    assert_int_equal(list[1], 7);
}

static void des_and_md5_are_not_offered(UNUSED void **state)
{
    const CK_MECHANISM_TYPE types[] = {CKM_DES_CBC, CKM_DES3_CBC, CKM_MD5, CKM_MD5_RSA_PKCS};
    for (size_t i = 0; i < LENGTH(types); i++)
        assert_false(is_advertised(types[i]));
    assert_rv(C_DigestInit(fixture.session, MECHANISM(CKM_MD5)), CKR_MECHANISM_INVALID);
}

static void assert_retry_works(const struct calls *calls, CK_MECHANISM *mechanism,
                               CK_OBJECT_HANDLE key, struct view in, struct view expected)
{
    CK_BYTE out[512] = {0};
    assert_ok(calls->init(fixture.session, mechanism, key));
    if (key == guarded)
        prove_pin();
    for (int attempt = 0; attempt < 2; attempt++) {
        CK_ULONG size = expected.size - 1;
        assert_rv(calls->whole(fixture.session, INPUT(in), out, &size), CKR_BUFFER_TOO_SMALL);
        assert_int_equal(size, expected.size);
        assert_view_equal(ARRAY_VIEW(out), ARRAY_VIEW((CK_BYTE[sizeof out]){0}));
        assert_ok(calls->whole(fixture.session, INPUT(in), NULL, &size));
        assert_true(size >= expected.size);
    }
    CK_ULONG size = expected.size;
    assert_ok(calls->whole(fixture.session, INPUT(in), out, &size));
    assert_view_equal(view_of(out, size), expected);
}

static void a_short_buffer_is_told_the_exact_size_and_the_call_can_be_repeated(UNUSED void **state)
{
    CK_GCM_PARAMS gcm = {iv, 12, 0, NULL, 0, 128};
    CK_AES_CTR_PARAMS ctr = {.ulCounterBits = 32};
    CK_MECHANISM *ciphers[] = {
        MECHANISM(CKM_AES_ECB),           MECHANISM_WITH(CKM_AES_CBC_PAD, iv),
        MECHANISM_WITH(CKM_AES_CTR, ctr), MECHANISM_WITH(CKM_AES_GCM, gcm),
        MECHANISM(CKM_AES_KEY_WRAP),      MECHANISM(CKM_AES_KEY_WRAP_KWP),
    };
    for (size_t i = 0; i < LENGTH(ciphers); i++) {
        const struct view plain = sample(1, i % 2 == 0 ? 32 : 35);
        const struct chunk ciphertext = in_one_part(&encrypting, ciphers[i], aes, plain);
        assert_retry_works(&encrypting, ciphers[i], aes, plain, VIEW(ciphertext));
        assert_retry_works(&decrypting, ciphers[i], aes, VIEW(ciphertext), plain);
    }
    const struct chunk signature =
        in_one_part(&signing, MECHANISM(CKM_RSA_PKCS), rsa.private_key, sample(1, 20));
    assert_retry_works(&recovering, MECHANISM(CKM_RSA_PKCS), rsa.public_key, VIEW(signature),
                       sample(1, 20));
}

static void one_proof_lasts_through_queries_and_short_buffers(UNUSED void **state)
{
    const struct view message = sample(1, 40);
    const struct chunk signature = openssl_sign(rsa.reference, "SHA256", message);
    assert_retry_works(&signing, MECHANISM(CKM_SHA256_RSA_PKCS), guarded, message, VIEW(signature));

    const struct chunk ciphertext =
        in_one_part(&encrypting, MECHANISM(CKM_RSA_PKCS), rsa.public_key, message);
    assert_retry_works(&decrypting, MECHANISM(CKM_RSA_PKCS), guarded, VIEW(ciphertext), message);
}

static void decrypting_and_unwrapping_need_a_proof_too(UNUSED void **state)
{
    CK_MECHANISM *mechanism = MECHANISM(CKM_RSA_PKCS);
    const struct chunk ciphertext =
        in_one_part(&encrypting, mechanism, rsa.public_key, sample(1, 16));
    assert_rv(try_whole(&decrypting, mechanism, guarded, VIEW(ciphertext), &(struct chunk){0}),
              CKR_USER_NOT_LOGGED_IN);
    assert_rv(try_unwrap(mechanism, guarded, VIEW(ciphertext), TEMPLATE(SECRET(CKK_AES)), NULL),
              CKR_USER_NOT_LOGGED_IN);
    assert_rv(try_unwrap(mechanism, guarded, sample(0, 3), TEMPLATE(SECRET(CKK_AES)), NULL),
              CKR_WRAPPED_KEY_LEN_RANGE);
}

static void a_kept_result_is_not_given_for_other_input(UNUSED void **state)
{
    CK_MECHANISM *mechanism = MECHANISM(CKM_RSA_PKCS);
    const struct chunk first = in_one_part(&encrypting, mechanism, rsa.public_key, sample(1, 30));
    const struct chunk second = in_one_part(&encrypting, mechanism, rsa.public_key, sample(2, 30));
    const CK_OBJECT_HANDLE keys[] = {rsa.private_key, guarded};
    for (size_t i = 0; i < LENGTH(keys); i++) {
        CK_BYTE out[30];
        CK_ULONG size = 1;
        assert_ok(C_DecryptInit(fixture.session, mechanism, keys[i]));
        if (keys[i] == guarded)
            prove_pin();
        assert_rv(C_Decrypt(fixture.session, INPUT(first), out, &size), CKR_BUFFER_TOO_SMALL);
        assert_rv(C_Decrypt(fixture.session, INPUT(second), out, &size),
                  keys[i] == guarded ? CKR_USER_NOT_LOGGED_IN : CKR_OK);
        if (keys[i] != guarded)
            assert_view_equal(ARRAY_VIEW(out), sample(2, 30));
    }
}

static void input_and_output_may_be_the_same_memory(UNUSED void **state)
{
    CK_GCM_PARAMS gcm = {iv, 12, 0, NULL, 0, 128};
    CK_MECHANISM *ciphers[] = {MECHANISM_WITH(CKM_AES_CBC_PAD, iv),
                               MECHANISM_WITH(CKM_AES_GCM, gcm), MECHANISM(CKM_AES_KEY_WRAP_KWP)};
    for (size_t i = 0; i < LENGTH(ciphers); i++) {
        const struct chunk expected = in_one_part(&encrypting, ciphers[i], aes, sample(1, 50));
        struct chunk data = chunk_of(sample(1, 50));
        assert_ok(try_whole(&encrypting, ciphers[i], aes, VIEW(data), &data));
        assert_view_equal(VIEW(data), VIEW(expected));
        assert_ok(try_whole(&decrypting, ciphers[i], aes, VIEW(data), &data));
        assert_view_equal(VIEW(data), sample(1, 50));
    }
}

static CK_ULONG decrypted_so_far(struct view part)
{
    CK_BYTE out[128];
    CK_ULONG size = sizeof out;
    assert_ok(C_DecryptUpdate(fixture.session, INPUT(part), out, &size));
    return size;
}

static void padded_decryption_holds_back_only_what_may_be_the_last_block(UNUSED void **state)
{
    CK_MECHANISM *mechanism = MECHANISM_WITH(CKM_AES_CBC_PAD, iv);
    const struct chunk ciphertext = in_one_part(&encrypting, mechanism, aes, sample(1, 20));
    assert_ok(C_DecryptInit(fixture.session, mechanism, aes));
    assert_int_equal(decrypted_so_far(view_of(ciphertext.data, 16)), 0);
    assert_int_equal(decrypted_so_far(view_of(ciphertext.data + 16, 1)), 16);
    assert_int_equal(decrypted_so_far(view_of(ciphertext.data + 17, 15)), 0);
    CK_BYTE rest[4];
    CK_ULONG size = 3;
    assert_rv(C_DecryptFinal(fixture.session, rest, &size), CKR_BUFFER_TOO_SMALL);
    assert_ok(C_DecryptFinal(fixture.session, rest, &size));
    assert_view_equal(view_of(rest, size), view_after(sample(1, 20), 16));
}

static void gcm_releases_nothing_of_a_changed_message(UNUSED void **state)
{
    CK_BYTE associated[] = "header";
    CK_GCM_PARAMS gcm = {iv, 12, 0, associated, sizeof associated, 128};
    CK_MECHANISM *mechanism = MECHANISM_WITH(CKM_AES_GCM, gcm);
    struct chunk ciphertext = in_one_part(&encrypting, mechanism, aes, sample(1, 64));
    CK_BYTE *places[] = {&ciphertext.data[0], &ciphertext.data[79], &associated[0], &iv[0]};
    for (size_t i = 0; i < LENGTH(places); i++) {
        CK_BYTE out[64] = {0};
        CK_ULONG size = sizeof out;
        *places[i] ^= 1;
        assert_ok(C_DecryptInit(fixture.session, mechanism, aes));
        assert_int_equal(decrypted_so_far(VIEW(ciphertext)), 0);
        assert_rv(C_DecryptFinal(fixture.session, out, &size), CKR_ENCRYPTED_DATA_INVALID);
        assert_view_equal(ARRAY_VIEW(out), ARRAY_VIEW((CK_BYTE[sizeof out]){0}));
        *places[i] ^= 1;
    }
}

static void parameters_are_copied_at_the_start(UNUSED void **state)
{
    struct chunk label = chunk_of(sample(3, 12));
    CK_GCM_PARAMS gcm = {INPUT(label), 0, INPUT(label), 128};
    CK_RSA_PKCS_OAEP_PARAMS oaep = {CKM_SHA256, CKG_MGF1_SHA256, CKZ_DATA_SPECIFIED, INPUT(label)};
    CK_MECHANISM *mechanisms[] = {MECHANISM_WITH(CKM_AES_GCM, gcm),
                                  MECHANISM_WITH(CKM_RSA_PKCS_OAEP, oaep)};
    const struct pair keys[] = {{aes, aes}, {rsa.public_key, rsa.private_key}};
    for (size_t i = 0; i < LENGTH(keys); i++) {
        const struct chunk ciphertext =
            in_one_part(&encrypting, mechanisms[i], keys[i].public_key, sample(1, 20));
        assert_ok(C_DecryptInit(fixture.session, mechanisms[i], keys[i].private_key));
        label.data[0] ^= 1;
        CK_BYTE out[20];
        assert_ok(C_Decrypt(fixture.session, INPUT(ciphertext), out, &(CK_ULONG){sizeof out}));
        assert_view_equal(ARRAY_VIEW(out), sample(1, 20));
    }
}

static void one_part_cannot_end_an_operation_in_parts(UNUSED void **state)
{
    const CK_SESSION_HANDLE session = fixture_open_session(0);
    CK_BYTE out[32];
    assert_ok(C_DigestInit(session, MECHANISM(CKM_SHA256)));
    assert_ok(C_DigestUpdate(session, iv, 0));
    assert_rv(C_Digest(session, iv, 1, out, &(CK_ULONG){sizeof out}), CKR_OPERATION_ACTIVE);
    assert_ok(C_VerifyInit(session, MECHANISM(CKM_AES_CMAC), aes));
    assert_ok(C_VerifyUpdate(session, iv, 1));
    assert_rv(C_Verify(session, iv, 1, out, 16), CKR_OPERATION_ACTIVE);
    assert_ok(C_CloseSession(session));
}

static void a_query_or_a_short_buffer_encapsulates_no_key(UNUSED void **state)
{
    CK_ATTRIBUTE wanted[] = {SECRET(CKK_AES), TEXT(CKA_LABEL, "encapsulated")};
    CK_OBJECT_HANDLE key = 0;
    CK_BYTE out[256];
    CK_ULONG size = 0;
    CK_MECHANISM *mechanism = MECHANISM(CKM_RSA_PKCS);
    assert_ok(C_EncapsulateKey(fixture.session, mechanism, rsa.public_key, wanted, LENGTH(wanted),
                               NULL, &size, &key));
    assert_int_equal(size--, sizeof out);
    assert_rv(C_EncapsulateKey(fixture.session, mechanism, rsa.public_key, wanted, LENGTH(wanted),
                               out, &size, &key),
              CKR_BUFFER_TOO_SMALL);
    assert_int_equal(count_matches(fixture.session, wanted, LENGTH(wanted)), 0);
    assert_ok(C_EncapsulateKey(fixture.session, mechanism, rsa.public_key, wanted, LENGTH(wanted),
                               out, &size, &key));
    assert_int_equal(only_match(fixture.session, wanted, LENGTH(wanted)), key);
    assert_int_equal(get_number(fixture.session, key, CKA_VALUE_LEN), 32);
}

static void a_short_buffer_is_told_the_size_of_a_wrapped_key(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key =
        new_secret_key(fixture.session, CKK_AES, sample(1, 32), TEMPLATE(READABLE));
    CK_BYTE out[39];
    CK_ULONG size = sizeof out;
    assert_rv(C_WrapKey(fixture.session, MECHANISM(CKM_AES_KEY_WRAP), aes, key, out, &size),
              CKR_BUFFER_TOO_SMALL);
    assert_int_equal(size, 40);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_short_list_is_told_the_length_and_left_alone),
        cmocka_unit_test(des_and_md5_are_not_offered),
        cmocka_unit_test(a_short_buffer_is_told_the_exact_size_and_the_call_can_be_repeated),
        cmocka_unit_test(one_proof_lasts_through_queries_and_short_buffers),
        cmocka_unit_test(decrypting_and_unwrapping_need_a_proof_too),
        cmocka_unit_test(a_kept_result_is_not_given_for_other_input),
        cmocka_unit_test(input_and_output_may_be_the_same_memory),
        cmocka_unit_test(padded_decryption_holds_back_only_what_may_be_the_last_block),
        cmocka_unit_test(gcm_releases_nothing_of_a_changed_message),
        cmocka_unit_test(parameters_are_copied_at_the_start),
        cmocka_unit_test(one_part_cannot_end_an_operation_in_parts),
        cmocka_unit_test(a_query_or_a_short_buffer_encapsulates_no_key),
        cmocka_unit_test(a_short_buffer_is_told_the_size_of_a_wrapped_key),
    };
    return cmocka_run_group_tests(tests, setup_keys, teardown_keys);
}
