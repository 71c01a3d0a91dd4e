/* C_GetOperationState and C_SetOperationState. */
#include <openssl/evp.h>

#include "base/crc64.h"
#include "mechanisms/calls.h"

static const struct {
    CK_MECHANISM_TYPE type;
    const char *name;
} digests[] = {{CKM_SHA_1, "SHA1"},
               {CKM_SHA224, "SHA224"},
               {CKM_SHA256, "SHA256"},
               {CKM_SHA384, "SHA384"},
               {CKM_SHA512, "SHA512"}};

static CK_RV try_save(struct chunk *out)
{
    CK_ULONG size = sizeof out->data;
    const CK_RV rv = C_GetOperationState(fixture.session, out->data, &size);
    out->size = size;
    return rv;
}

static struct chunk saved_after(CK_MECHANISM_TYPE type, struct view start)
{
    struct chunk saved;
    assert_ok(C_DigestInit(fixture.session, MECHANISM(type)));
    assert_ok(C_DigestUpdate(fixture.session, INPUT(start)));
    assert_ok(try_save(&saved));
    return saved;
}

static CK_RV try_restore(struct view saved)
{
    return C_SetOperationState(fixture.session, INPUT(saved), 0, 0);
}

/* The session's digest has taken in the first `done` bytes of `message`. */
static void assert_finishes(const char *name, struct view message, size_t done)
{
    struct chunk expected;
    CK_BYTE digest[64];
    CK_ULONG size = sizeof digest;
    assert_true(
        EVP_Q_digest(NULL, name, NULL, message.data, message.size, expected.data, &expected.size));
    assert_ok(C_DigestUpdate(fixture.session, INPUT(view_after(message, done))));
    assert_ok(C_DigestFinal(fixture.session, digest, &size));
    assert_view_equal(view_of(digest, size), VIEW(expected));
}

static int open_session(UNUSED void **state)
{
    fixture.session = fixture_open_session(0);
    return 0;
}

static void a_digest_goes_on_in_its_own_session_and_in_others(UNUSED void **state)
{
    const size_t cuts[] = {0, 63, 64, 127, 128, 40001};
    const struct view message = sample(1, 40100);
    for (size_t i = 0; i < LENGTH(digests); i++)
        for (size_t j = 0; j < LENGTH(cuts); j++) {
            const struct chunk saved = saved_after(digests[i].type, view_of(message.data, cuts[j]));
            assert_finishes(digests[i].name, message, cuts[j]);
            for (int times = 0; times < 2; times++) {
                assert_ok(C_CloseSession(fixture.session));
                open_session(NULL);
                assert_ok(try_restore(VIEW(saved)));
                assert_finishes(digests[i].name, message, cuts[j]);
            }
        }
}

static void saving_keeps_the_conventions_for_output_and_for_parts(UNUSED void **state)
{
    struct chunk saved;
    CK_ULONG size = 0;
    assert_rv(try_save(&saved), CKR_OPERATION_NOT_INITIALIZED);
    assert_ok(C_DigestInit(fixture.session, MECHANISM(CKM_SHA256)));
    assert_rv(C_GetOperationState(fixture.session, NULL, NULL), CKR_ARGUMENTS_BAD);
    assert_ok(C_GetOperationState(fixture.session, NULL, &size));
    size--;
    assert_rv(C_GetOperationState(fixture.session, saved.data, &size), CKR_BUFFER_TOO_SMALL);
    assert_ok(try_save(&saved));
    assert_int_equal(saved.size, size);

    CK_BYTE digest[32];
    size = sizeof digest;
    assert_ok(try_restore(VIEW(saved)));
    assert_ok(C_Digest(fixture.session, INPUT(sample(1, 3)), digest, &size));
    saved = saved_after(CKM_SHA256, sample(1, 3));
    assert_ok(try_restore(VIEW(saved)));
    assert_rv(C_Digest(fixture.session, INPUT(sample(1, 3)), digest, &size), CKR_OPERATION_ACTIVE);
}

static void nothing_that_has_a_key_is_saved_and_restoring_ends_it(UNUSED void **state)
{
    const struct chunk saved = saved_after(CKM_SHA256, NO_BYTES);
    struct chunk refused;
    fixture_login();
    const CK_OBJECT_HANDLE key =
        new_secret_key(fixture.session, CKK_GENERIC_SECRET, sample(2, 32), TEMPLATE(READABLE));
    assert_ok(C_DigestKey(fixture.session, key));
    assert_rv(try_save(&refused), CKR_STATE_UNSAVEABLE);

    assert_ok(try_restore(VIEW(saved)));
    assert_ok(C_SignInit(fixture.session, MECHANISM(CKM_SHA256_HMAC), key));
    assert_ok(C_FindObjectsInit(fixture.session, NO_TEMPLATE));
    assert_rv(try_save(&refused), CKR_STATE_UNSAVEABLE);
    assert_rv(C_SetOperationState(fixture.session, INPUT(saved), key, 0), CKR_KEY_NOT_NEEDED);
    assert_rv(C_SetOperationState(fixture.session, INPUT(saved), 0, key), CKR_KEY_NOT_NEEDED);
    assert_ok(C_SignUpdate(fixture.session, INPUT(sample(1, 3))));

    assert_ok(try_restore(VIEW(saved)));
    assert_rv(C_SignUpdate(fixture.session, INPUT(sample(1, 3))), CKR_OPERATION_NOT_INITIALIZED);
    assert_rv(C_FindObjectsFinal(fixture.session), CKR_OPERATION_NOT_INITIALIZED);
    assert_finishes("SHA256", sample(1, 3), 0);
}

static void a_damaged_state_is_refused_and_changes_nothing(UNUSED void **state)
{
    const struct view message = sample(1, 100);
    struct chunk saved = saved_after(CKM_SHA256, view_of(message.data, 70));
    assert_rv(C_SetOperationState(fixture.session, NULL, 0, 0, 0), CKR_ARGUMENTS_BAD);
    assert_rv(try_restore(view_of(saved.data, saved.size + 1)), CKR_SAVED_STATE_INVALID);
    for (size_t at = 0; at < saved.size; at++) {
        assert_rv(try_restore(view_of(saved.data, at)), CKR_SAVED_STATE_INVALID);
        saved.data[at] ^= 1;
        assert_rv(try_restore(VIEW(saved)), CKR_SAVED_STATE_INVALID);
        saved.data[at] ^= 1;
    }
    assert_finishes("SHA256", message, 70);
}

/* Whatever passes for a state must be safe to finish. A length or an offset of 0xff is not. */
static void an_edited_state_with_a_right_checksum_stays_in_bounds(UNUSED void **state)
{
    for (size_t i = 0; i < LENGTH(digests); i++) {
        const struct chunk saved = saved_after(digests[i].type, sample(1, 70));
        size_t refused = 0;
        for (size_t at = 8; at < saved.size; at++) {
            struct chunk edited = saved;
            edited.data[at] = 0xff;
            write_big_endian(edited.data, 8, crc64(view_after(VIEW(edited), 8)));
            const CK_RV rv = try_restore(VIEW(edited));
            if (rv == CKR_SAVED_STATE_INVALID) {
                refused++;
                continue;
            }
            CK_ULONG size = 64;
            assert_ok(rv);
            assert_ok(C_DigestUpdate(fixture.session, INPUT(sample(1, 3))));
            assert_ok(C_DigestFinal(fixture.session, edited.data, &size));
        }
        /* The mechanism's eight bytes, the offset's four, and but for SHA-1 the length's four. */
        assert_int_equal(refused, digests[i].type == CKM_SHA_1 ? 12 : 16);
    }
}

/* As OpenSSL's provider does with a session from its pool. */
static void a_new_digest_replaces_one_only_after_a_look_at_the_session(UNUSED void **state)
{
    CK_SESSION_INFO info;
    assert_ok(C_GetSessionInfo(fixture.session, &info));
    saved_after(CKM_SHA_1, sample(2, 5));
    assert_rv(C_DigestInit(fixture.session, MECHANISM(CKM_SHA256)), CKR_OPERATION_ACTIVE);
    assert_ok(C_GetSessionInfo(fixture.session, &info));
    assert_ok(C_DigestInit(fixture.session, MECHANISM(CKM_SHA256)));
    assert_rv(C_DigestInit(fixture.session, MECHANISM(CKM_SHA256)), CKR_OPERATION_ACTIVE);
    assert_ok(C_GetSessionInfo(fixture.session, &info));
    assert_finishes("SHA256", sample(1, 3), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_digest_goes_on_in_its_own_session_and_in_others, open_session),
        cmocka_unit_test_setup(saving_keeps_the_conventions_for_output_and_for_parts, open_session),
        cmocka_unit_test_setup(nothing_that_has_a_key_is_saved_and_restoring_ends_it, open_session),
        cmocka_unit_test_setup(a_damaged_state_is_refused_and_changes_nothing, open_session),
        cmocka_unit_test_setup(an_edited_state_with_a_right_checksum_stays_in_bounds, open_session),
        cmocka_unit_test_setup(a_new_digest_replaces_one_only_after_a_look_at_the_session,
                               open_session),
    };
    return cmocka_run_group_tests(tests, setup_token, teardown_module);
}
