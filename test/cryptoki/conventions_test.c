/* Length queries, which errors end an operation, and one-part, multi-part and dual calls. */
#include "cryptoki/scenes.h"

/* From FIPS 180's examples, and from the first block of F.1.1 in NIST SP 800-38A. */
#define ABC view_of_string("abc")
#define SHA256_OF_ABC "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
#define AES_KEY "2b7e151628aed2a6abf7158809cf4f3c"
#define AES_PLAIN "6bc1bee22e409f96e93d7e117393172a"
#define AES_CIPHER "3ad77bb40d7a3660a89ecaf32466ef97"

static CK_SESSION_HANDLE session;
static struct pair ec;
static CK_OBJECT_HANDLE aes;
static CK_BYTE out[256];
static CK_ULONG size;

/* Two arguments: the output buffer, and its full size. */
#define OUTPUT out, reset_size()

static CK_ULONG *reset_size(void)
{
    size = sizeof out;
    return &size;
}

static void assert_output(const char *hex)
{
    const struct chunk expected = chunk_from_hex(hex);
    assert_view_equal(view_of(out, size), VIEW(expected));
}

static int setup_keys(void **state)
{
    setup_logged_in(state);
    const struct chunk key = chunk_from_hex(AES_KEY);
    ec = new_ec_pair(fixture.session, P256_PARAMS, NO_TEMPLATE);
    aes = new_secret_key(fixture.session, CKK_AES, VIEW(key), NO_TEMPLATE);
    return 0;
}

static int open_session(UNUSED void **state)
{
    session = fixture_open_session(0);
    return 0;
}

#define SESSION_TEST(test) cmocka_unit_test_setup(test, open_session)

static void no_step_comes_before_its_init(UNUSED void **state)
{
    const CK_RV results[] = {
        C_Encrypt(session, INPUT(ABC), OUTPUT),
        C_EncryptUpdate(session, INPUT(ABC), OUTPUT),
        C_EncryptFinal(session, OUTPUT),
        C_Decrypt(session, INPUT(ABC), OUTPUT),
        C_DecryptUpdate(session, INPUT(ABC), OUTPUT),
        C_DecryptFinal(session, OUTPUT),
        C_Digest(session, INPUT(ABC), OUTPUT),
        C_DigestUpdate(session, INPUT(ABC)),
        C_DigestKey(session, aes),
        C_DigestFinal(session, OUTPUT),
        C_Sign(session, INPUT(ABC), OUTPUT),
        C_SignUpdate(session, INPUT(ABC)),
        C_SignFinal(session, OUTPUT),
        C_SignRecover(session, INPUT(ABC), OUTPUT),
        C_Verify(session, INPUT(ABC), INPUT(ABC)),
        C_VerifyUpdate(session, INPUT(ABC)),
        C_VerifyFinal(session, INPUT(ABC)),
        C_VerifyRecover(session, INPUT(ABC), OUTPUT),
        C_DigestEncryptUpdate(session, INPUT(ABC), OUTPUT),
        C_DecryptDigestUpdate(session, INPUT(ABC), OUTPUT),
        C_SignEncryptUpdate(session, INPUT(ABC), OUTPUT),
        C_DecryptVerifyUpdate(session, INPUT(ABC), OUTPUT),
    };
    for (size_t i = 0; i < LENGTH(results); i++)
        assert_rv(results[i], CKR_OPERATION_NOT_INITIALIZED);
}

static void a_second_init_is_refused_and_leaves_the_first(UNUSED void **state)
{
    assert_ok(C_DigestInit(session, MECHANISM(CKM_SHA256)));
    assert_rv(C_DigestInit(session, MECHANISM(CKM_SHA_1)), CKR_OPERATION_ACTIVE);
    assert_ok(C_Digest(session, INPUT(ABC), OUTPUT));
    assert_output(SHA256_OF_ABC);
    assert_rv(C_Digest(session, INPUT(ABC), OUTPUT), CKR_OPERATION_NOT_INITIALIZED);
}

static void a_failed_init_begins_nothing(UNUSED void **state)
{
    const CK_OBJECT_HANDLE note = new_note(session, "no key", false, false);
    assert_rv(C_SignInit(session, ECDSA, CK_INVALID_HANDLE), CKR_KEY_HANDLE_INVALID);
    assert_rv(C_SignInit(session, ECDSA, note), CKR_KEY_HANDLE_INVALID);
    assert_rv(C_SignInit(session, MECHANISM(CKM_MD5), ec.private_key), CKR_MECHANISM_INVALID);
    assert_rv(C_SignInit(session, ECDSA, aes), CKR_KEY_TYPE_INCONSISTENT);
    assert_rv(finish_signing(session, ec.public_key), CKR_OPERATION_NOT_INITIALIZED);
}

static void a_length_query_and_a_small_buffer_leave_the_operation(UNUSED void **state)
{
    assert_ok(C_SignInit(session, ECDSA, ec.private_key));
    assert_ok(C_Sign(session, INPUT(MESSAGE), NULL, &size));
    assert_int_equal(size, 64);
    size = 63;
    assert_rv(C_Sign(session, INPUT(MESSAGE), out, &size), CKR_BUFFER_TOO_SMALL);
    assert_int_equal(size, 64);
    assert_ok(finish_signing(session, ec.public_key));

    assert_ok(C_DigestInit(session, MECHANISM(CKM_SHA256)));
    assert_ok(C_DigestUpdate(session, INPUT(ABC)));
    assert_ok(C_DigestUpdate(session, NULL, 0));
    assert_ok(C_DigestFinal(session, NULL, &size));
    size = 0;
    assert_rv(C_DigestFinal(session, out, &size), CKR_BUFFER_TOO_SMALL);
    assert_ok(C_DigestFinal(session, out, &size));
    assert_output(SHA256_OF_ABC);
    assert_rv(C_DigestFinal(session, OUTPUT), CKR_OPERATION_NOT_INITIALIZED);
}

static void bad_arguments_end_the_operation(UNUSED void **state)
{
    assert_ok(C_DigestInit(session, MECHANISM(CKM_SHA256)));
    assert_rv(C_Digest(session, INPUT(ABC), out, NULL), CKR_ARGUMENTS_BAD);
    assert_ok(C_DigestInit(session, MECHANISM(CKM_SHA256)));
    assert_rv(C_Digest(session, NULL, 3, OUTPUT), CKR_ARGUMENTS_BAD);
    assert_ok(C_DigestInit(session, MECHANISM(CKM_SHA256)));
    assert_rv(C_DigestUpdate(session, NULL, 3), CKR_ARGUMENTS_BAD);
    assert_ok(C_DigestInit(session, MECHANISM(CKM_SHA256)));
    assert_rv(C_DigestKey(session, CK_INVALID_HANDLE), CKR_KEY_HANDLE_INVALID);
    assert_rv(C_DigestFinal(session, OUTPUT), CKR_OPERATION_NOT_INITIALIZED);
    assert_ok(C_VerifyInit(session, ECDSA, ec.public_key));
    assert_rv(C_Verify(session, INPUT(ABC), NULL, 64), CKR_ARGUMENTS_BAD);
    assert_rv(C_VerifyUpdate(session, INPUT(ABC)), CKR_OPERATION_NOT_INITIALIZED);
}

static void bad_data_ends_the_operation(UNUSED void **state)
{
    assert_ok(C_EncryptInit(session, MECHANISM(CKM_AES_ECB), aes));
    assert_rv(C_Encrypt(session, INPUT(ABC), OUTPUT), CKR_DATA_LEN_RANGE);
    assert_rv(C_EncryptFinal(session, OUTPUT), CKR_OPERATION_NOT_INITIALIZED);
    assert_ok(C_VerifyInit(session, ECDSA, ec.public_key));
    assert_rv(C_Verify(session, INPUT(ABC), INPUT(ABC)), CKR_SIGNATURE_LEN_RANGE);
    assert_rv(C_VerifyFinal(session, INPUT(ABC)), CKR_OPERATION_NOT_INITIALIZED);
}

static void a_one_part_call_cannot_finish_a_multi_part_operation(UNUSED void **state)
{
    assert_ok(C_SignInit(session, ECDSA, ec.private_key));
    assert_ok(C_SignUpdate(session, INPUT(ABC)));
    assert_rv(C_Sign(session, INPUT(ABC), OUTPUT), CKR_OPERATION_ACTIVE);
    assert_rv(C_SignFinal(session, OUTPUT), CKR_OPERATION_NOT_INITIALIZED);
}

static void an_init_with_no_mechanism_cancels(UNUSED void **state)
{
    assert_ok(C_SignInit(session, ECDSA, ec.private_key));
    assert_ok(C_SignInit(session, NULL, CK_INVALID_HANDLE));
    assert_rv(C_SignFinal(session, OUTPUT), CKR_OPERATION_NOT_INITIALIZED);
    assert_ok(C_SignInit(session, NULL, CK_INVALID_HANDLE));
}

static void cancelling_ends_just_the_operations_that_it_names(UNUSED void **state)
{
    assert_ok(C_SignInit(session, ECDSA, ec.private_key));
    assert_ok(C_DigestInit(session, MECHANISM(CKM_SHA256)));
    assert_ok(C_EncryptInit(session, MECHANISM(CKM_AES_ECB), aes));
    assert_ok(C_FindObjectsInit(session, NO_TEMPLATE));
    assert_ok(C_SessionCancel(session, 0));
    assert_ok(C_SessionCancel(session, CKF_ENCRYPT | CKF_DIGEST | CKF_FIND_OBJECTS | CKF_VERIFY));
    assert_rv(C_EncryptFinal(session, OUTPUT), CKR_OPERATION_NOT_INITIALIZED);
    assert_rv(C_DigestFinal(session, OUTPUT), CKR_OPERATION_NOT_INITIALIZED);
    assert_rv(C_FindObjectsFinal(session), CKR_OPERATION_NOT_INITIALIZED);
    assert_ok(finish_signing(session, ec.public_key));
}

static void an_operation_outlives_the_handle_of_its_key(UNUSED void **state)
{
    const struct pair pair = new_ec_pair(session, P256_PARAMS, NO_TEMPLATE);
    assert_ok(C_SignInit(session, ECDSA, pair.private_key));
    assert_ok(C_DestroyObject(session, pair.private_key));
    assert_ok(finish_signing(session, pair.public_key));
}

static void assert_digest_is_of(struct view content)
{
    uint8_t expected[32];
    assert_true(EVP_Digest(content.data, content.size, expected, NULL, EVP_sha256(), NULL));
    assert_ok(C_DigestFinal(session, OUTPUT));
    assert_view_equal(view_of(out, size), ARRAY_VIEW(expected));
}

static void a_dual_call_digests_the_plaintext_once_even_in_place(UNUSED void **state)
{
    const struct chunk plain = chunk_from_hex(AES_PLAIN);
    assert_ok(C_EncryptInit(session, MECHANISM(CKM_AES_ECB), aes));
    assert_rv(C_DigestEncryptUpdate(session, INPUT(plain), OUTPUT), CKR_OPERATION_NOT_INITIALIZED);
    assert_ok(C_DigestInit(session, MECHANISM(CKM_SHA256)));
    assert_ok(C_DigestEncryptUpdate(session, INPUT(plain), NULL, &size));
    size = 15;
    assert_rv(C_DigestEncryptUpdate(session, INPUT(plain), out, &size), CKR_BUFFER_TOO_SMALL);
    view_copy(out, VIEW(plain));
    assert_ok(C_DigestEncryptUpdate(session, out, plain.size, OUTPUT));
    assert_output(AES_CIPHER);
    assert_digest_is_of(VIEW(plain));

    const struct chunk cipher = chunk_from_hex(AES_CIPHER);
    assert_ok(C_DecryptInit(session, MECHANISM(CKM_AES_ECB), aes));
    assert_ok(C_DigestInit(session, MECHANISM(CKM_SHA256)));
    assert_ok(C_DecryptDigestUpdate(session, INPUT(cipher), OUTPUT));
    assert_output(AES_PLAIN);
    assert_digest_is_of(VIEW(plain));
}

static void dual_calls_sign_and_verify_the_plaintext(UNUSED void **state)
{
    const struct chunk plain = chunk_from_hex(AES_PLAIN);
    const struct chunk cipher = chunk_from_hex(AES_CIPHER);
    assert_ok(C_EncryptInit(session, MECHANISM(CKM_AES_ECB), aes));
    assert_ok(C_SignInit(session, ECDSA, ec.private_key));
    assert_ok(C_SignEncryptUpdate(session, INPUT(plain), OUTPUT));
    assert_output(AES_CIPHER);
    assert_ok(C_SignFinal(session, OUTPUT));
    const struct chunk signature = chunk_of(view_of(out, size));
    assert_ok(try_verify(session, ECDSA, ec.public_key, VIEW(plain), VIEW(signature)));

    assert_ok(C_DecryptInit(session, MECHANISM(CKM_AES_ECB), aes));
    assert_ok(C_VerifyInit(session, ECDSA, ec.public_key));
    assert_ok(C_DecryptVerifyUpdate(session, INPUT(cipher), OUTPUT));
    assert_output(AES_PLAIN);
    assert_ok(C_VerifyFinal(session, INPUT(signature)));
}

static void key_functions_name_the_handle_that_is_bad(UNUSED void **state)
{
    CK_MECHANISM *wrap = MECHANISM(CKM_AES_KEY_WRAP);
    CK_OBJECT_HANDLE made = CK_INVALID_HANDLE;
    assert_rv(C_WrapKey(session, wrap, 0, aes, OUTPUT), CKR_WRAPPING_KEY_HANDLE_INVALID);
    assert_rv(C_WrapKey(session, wrap, aes, 0, OUTPUT), CKR_KEY_HANDLE_INVALID);
    assert_rv(C_UnwrapKey(session, wrap, 0, out, 24, NO_TEMPLATE, &made),
              CKR_UNWRAPPING_KEY_HANDLE_INVALID);
    assert_rv(C_DeriveKey(session, wrap, 0, NO_TEMPLATE, &made), CKR_KEY_HANDLE_INVALID);
    assert_rv(C_EncapsulateKey(session, wrap, 0, NO_TEMPLATE, OUTPUT, &made),
              CKR_KEY_HANDLE_INVALID);
    assert_rv(C_DecapsulateKey(session, wrap, 0, NO_TEMPLATE, out, 24, &made),
              CKR_UNWRAPPING_KEY_HANDLE_INVALID);
    assert_int_equal(made, CK_INVALID_HANDLE);
}

static void null_pointers_are_bad_arguments(UNUSED void **state)
{
    CK_MECHANISM *any = MECHANISM(CKM_AES_KEY_GEN);
    CK_OBJECT_HANDLE made = CK_INVALID_HANDLE;
    const CK_RV results[] = {
        C_GetSessionInfo(session, NULL),
        C_SetPIN(fixture.session, NULL, 4, PIN(USER_PIN)),
        C_CreateObject(session, NULL, 1, &made),
        C_CreateObject(session, NO_TEMPLATE, NULL),
        C_CopyObject(session, aes, NULL, 1, &made),
        C_CopyObject(session, aes, NO_TEMPLATE, NULL),
        C_GetObjectSize(session, aes, NULL),
        C_GetAttributeValue(session, aes, NULL, 1),
        C_SetAttributeValue(session, aes, NULL, 1),
        C_GenerateKey(session, NULL, NO_TEMPLATE, &made),
        C_GenerateKey(session, any, NO_TEMPLATE, NULL),
        C_GenerateKeyPair(session, any, NULL, 1, NO_TEMPLATE, &made, &made),
        C_GenerateKeyPair(session, any, NO_TEMPLATE, NO_TEMPLATE, &made, NULL),
        C_WrapKey(session, NULL, aes, aes, OUTPUT),
        C_WrapKey(session, any, aes, aes, out, NULL),
        C_UnwrapKey(session, any, aes, NULL, 24, NO_TEMPLATE, &made),
        C_DeriveKey(session, NULL, aes, NO_TEMPLATE, &made),
        C_DeriveKey(session, any, aes, NO_TEMPLATE, NULL),
        C_EncapsulateKey(session, any, aes, NO_TEMPLATE, out, NULL, &made),
        C_EncapsulateKey(session, any, aes, NO_TEMPLATE, OUTPUT, NULL),
        C_SeedRandom(session, NULL, 1),
        C_GenerateRandom(session, NULL, 1),
    };
    for (size_t i = 0; i < LENGTH(results); i++)
        assert_rv(results[i], CKR_ARGUMENTS_BAD);
}

static void seeding_does_not_make_random_numbers_repeat(UNUSED void **state)
{
    CK_BYTE drawn[2][32] = {{0}};
    for (size_t i = 0; i < LENGTH(drawn); i++) {
        assert_ok(C_SeedRandom(session, INPUT(ABC)));
        assert_ok(C_GenerateRandom(session, drawn[i], sizeof drawn[i]));
    }
    assert_memory_not_equal(drawn[0], drawn[1], sizeof drawn[0]);
    assert_ok(C_GenerateRandom(session, NULL, 0));
}

static void nothing_runs_in_parallel(UNUSED void **state)
{
    assert_rv(C_GetFunctionStatus(session), CKR_FUNCTION_NOT_PARALLEL);
    assert_rv(C_CancelFunction(session), CKR_FUNCTION_NOT_PARALLEL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SESSION_TEST(no_step_comes_before_its_init),
        SESSION_TEST(a_second_init_is_refused_and_leaves_the_first),
        SESSION_TEST(a_failed_init_begins_nothing),
        SESSION_TEST(a_length_query_and_a_small_buffer_leave_the_operation),
        SESSION_TEST(bad_arguments_end_the_operation),
        SESSION_TEST(bad_data_ends_the_operation),
        SESSION_TEST(a_one_part_call_cannot_finish_a_multi_part_operation),
        SESSION_TEST(an_init_with_no_mechanism_cancels),
        SESSION_TEST(cancelling_ends_just_the_operations_that_it_names),
        SESSION_TEST(an_operation_outlives_the_handle_of_its_key),
        SESSION_TEST(a_dual_call_digests_the_plaintext_once_even_in_place),
        SESSION_TEST(dual_calls_sign_and_verify_the_plaintext),
        SESSION_TEST(key_functions_name_the_handle_that_is_bad),
        SESSION_TEST(null_pointers_are_bad_arguments),
        SESSION_TEST(seeding_does_not_make_random_numbers_repeat),
        SESSION_TEST(nothing_runs_in_parallel),
    };
    return cmocka_run_group_tests(tests, setup_keys, teardown_module);
}
