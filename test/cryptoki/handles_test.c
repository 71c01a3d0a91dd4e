/* How long handles and objects last, and what a search finds. */
#include "cryptoki/scenes.h"

#include <malloc.h>
#include <stdio.h>

#include "object/make.h"
#include "object/persist.h"
#include "object/template.h"
#include "tcti/tap.h"
#include "token/admin.h"

static void assert_label(CK_OBJECT_HANDLE object, const char *expected)
{
    const struct chunk label = get_bytes(fixture.session, object, CKA_LABEL);
    assert_view_equal(VIEW(label), view_of_string(expected));
}

static void a_session_object_is_shared_and_ends_with_its_session(UNUSED void **state)
{
    const CK_SESSION_HANDLE maker = fixture_open_session(CKF_RW_SESSION);
    const CK_OBJECT_HANDLE brief = new_note(maker, "brief", false, false);
    const CK_OBJECT_HANDLE stored = new_note(maker, "stored", true, false);
    const CK_OBJECT_HANDLE ours = new_note(fixture.session, "ours", false, false);
    assert_int_equal(only_match(fixture.session, TEMPLATE(TEXT(CKA_LABEL, "brief"))), brief);
    assert_ok(C_SetAttributeValue(fixture.session, brief, TEMPLATE(TEXT(CKA_LABEL, "changed"))));
    assert_label(brief, "changed");
    assert_ok(C_CloseSession(maker));
    assert_false(object_exists(fixture.session, brief));
    assert_true(object_exists(fixture.session, stored));
    assert_true(object_exists(fixture.session, ours));
}

static void a_logout_retires_private_handles_for_good(UNUSED void **state)
{
    const CK_OBJECT_HANDLE stored = new_note(fixture.session, "stored", true, true);
    const CK_OBJECT_HANDLE brief = new_note(fixture.session, "brief", false, true);
    const CK_OBJECT_HANDLE open = new_note(fixture.session, "open", false, false);
    assert_ok(C_Logout(fixture.session));
    assert_int_equal(count_labelled(fixture.session, "stored"), 0);
    fixture_login();
    assert_int_equal(count_labelled(fixture.session, "stored"), 1);
    assert_int_equal(count_labelled(fixture.session, "brief"), 0);
    assert_false(object_exists(fixture.session, stored));
    assert_false(object_exists(fixture.session, brief));
    assert_true(object_exists(fixture.session, open));
}

static void no_handle_reaches_a_private_object_without_the_user(UNUSED void **state)
{
    const CK_OBJECT_HANDLE last = new_note(fixture.session, "secret", true, true);
    assert_ok(C_Logout(fixture.session));
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_int_equal(count_labelled(fixture.session, "secret"), 0);
    for (CK_OBJECT_HANDLE handle = last; handle < last + 10; handle++)
        assert_rv(C_DestroyObject(fixture.session, handle), CKR_OBJECT_HANDLE_INVALID);
}

static void a_read_only_session_changes_session_objects_alone(UNUSED void **state)
{
    const CK_SESSION_HANDLE reader = fixture_open_session(0);
    const CK_OBJECT_HANDLE stored = new_note(fixture.session, "stored", true, false);
    CK_OBJECT_HANDLE copy = CK_INVALID_HANDLE;
    assert_rv(C_CreateObject(reader, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA), YES(CKA_TOKEN)), &copy),
              CKR_SESSION_READ_ONLY);
    assert_rv(C_SetAttributeValue(reader, stored, TEMPLATE(TEXT(CKA_LABEL, "x"))),
              CKR_SESSION_READ_ONLY);
    assert_rv(C_DestroyObject(reader, stored), CKR_SESSION_READ_ONLY);
    assert_rv(C_CopyObject(reader, stored, NO_TEMPLATE, &copy), CKR_SESSION_READ_ONLY);
    assert_ok(C_CopyObject(reader, stored, TEMPLATE(NO(CKA_TOKEN)), &copy));
    assert_ok(C_SetAttributeValue(reader, copy, TEMPLATE(TEXT(CKA_LABEL, "x"))));
    assert_ok(C_DestroyObject(reader, copy));
    assert_label(stored, "stored");
}

static void a_destroyed_object_stays_gone(UNUSED void **state)
{
    for (int token = 0; token <= 1; token++) {
        const CK_OBJECT_HANDLE note = new_note(fixture.session, "doomed", token, false);
        assert_label(note, "doomed");
        assert_ok(C_DestroyObject(fixture.session, note));
        assert_int_not_equal(new_note(fixture.session, "next", token, false), note);
        assert_rv(C_DestroyObject(fixture.session, note), CKR_OBJECT_HANDLE_INVALID);
    }
    fixture_reload();
    assert_int_equal(count_labelled(fixture.session, "doomed"), 0);
}

static void an_object_that_is_not_destroyable_stays(UNUSED void **state)
{
    for (int token = 0; token <= 1; token++) {
        const CK_OBJECT_HANDLE note = new_object(
            fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA), FLAG(CKA_TOKEN, (CK_BBOOL)token),
                                      NO(CKA_DESTROYABLE)));
        assert_rv(C_DestroyObject(fixture.session, note), CKR_ACTION_PROHIBITED);
        assert_true(object_exists(fixture.session, note));
    }
}

static void four_fixed_profile_objects_need_no_login(UNUSED void **state)
{
    assert_ok(C_Logout(fixture.session));
    assert_int_equal(count_matches(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PROFILE))), 4);
    for (CK_ULONG id = CKP_BASELINE_PROVIDER; id <= CKP_PUBLIC_CERTIFICATES_TOKEN; id++) {
        const CK_OBJECT_HANDLE profile =
            only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PROFILE), YES(CKA_TOKEN),
                                                 NUMBER(CKA_PROFILE_ID, id)));
        assert_rv(C_DestroyObject(fixture.session, profile), CKR_ACTION_PROHIBITED);
        assert_rv(C_SetAttributeValue(fixture.session, profile, TEMPLATE(TEXT(CKA_LABEL, "x"))),
                  CKR_ACTION_PROHIBITED);
    }
}

static void a_search_is_begun_once_and_ended_once(UNUSED void **state)
{
    CK_OBJECT_HANDLE found = CK_INVALID_HANDLE;
    CK_ULONG length = 7;
    assert_rv(C_FindObjects(fixture.session, &found, 1, &length), CKR_OPERATION_NOT_INITIALIZED);
    assert_rv(C_FindObjectsInit(fixture.session, NULL, 1), CKR_ARGUMENTS_BAD);
    assert_ok(C_FindObjectsInit(fixture.session, NO_TEMPLATE));
    assert_rv(C_FindObjectsInit(fixture.session, NO_TEMPLATE), CKR_OPERATION_ACTIVE);
    assert_rv(C_FindObjects(fixture.session, NULL, 1, &length), CKR_ARGUMENTS_BAD);
    assert_rv(C_FindObjects(fixture.session, &found, 1, NULL), CKR_ARGUMENTS_BAD);
    assert_ok(C_FindObjects(fixture.session, &found, 0, &length));
    assert_int_equal(length, 0);
    assert_ok(C_FindObjectsFinal(fixture.session));
    assert_rv(C_FindObjectsFinal(fixture.session), CKR_OPERATION_NOT_INITIALIZED);
}

static CK_OBJECT_HANDLE next_match(void)
{
    CK_OBJECT_HANDLE found = CK_INVALID_HANDLE;
    CK_ULONG length = 0;
    assert_ok(C_FindObjects(fixture.session, &found, 1, &length));
    return length == 1 ? found : CK_INVALID_HANDLE;
}

static void objects_can_be_read_and_destroyed_in_the_middle_of_a_search(UNUSED void **state)
{
    CK_OBJECT_HANDLE notes[6];
    for (size_t i = 0; i < LENGTH(notes); i++)
        notes[i] = new_note(fixture.session, "note", i < 3, false);
    assert_ok(C_FindObjectsInit(fixture.session, TEMPLATE(TEXT(CKA_LABEL, "note"))));
    assert_int_equal(next_match(), notes[0]);
    assert_label(notes[0], "note");
    assert_ok(C_DestroyObject(fixture.session, notes[1]));
    assert_ok(C_DestroyObject(fixture.session, notes[4]));
    assert_int_equal(next_match(), notes[2]);
    assert_int_equal(next_match(), notes[3]);
    assert_int_equal(next_match(), notes[5]);
    assert_int_equal(next_match(), CK_INVALID_HANDLE);
}

static void a_search_for_what_cannot_be_finds_nothing(UNUSED void **state)
{
    new_note(fixture.session, "a", true, false);
    assert_int_equal(
        count_matches(fixture.session, TEMPLATE(TEXT(CKA_LABEL, "a"), TEXT(CKA_LABEL, "b"))), 0);
    assert_int_equal(count_matches(fixture.session, TEMPLATE(TEXT(CKA_LABEL, "a"), NO(CKA_TOKEN))),
                     0);
    assert_int_equal(count_matches(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, 0xce534353))), 0);
    assert_int_equal(count_matches(fixture.session, TEMPLATE(TEXT(0xce536358, "vendor"))), 0);
}

static void add_rename_and_destroy(void)
{
    const CK_SESSION_HANDLE session = fixture.session;
    new_note(session, "added", true, false);
    assert_ok(C_SetAttributeValue(session, only_match(session, TEMPLATE(TEXT(CKA_LABEL, "before"))),
                                  TEMPLATE(TEXT(CKA_LABEL, "after"))));
    assert_ok(C_DestroyObject(session, only_match(session, TEMPLATE(TEXT(CKA_LABEL, "doomed")))));
}

static void what_another_process_writes_shows_at_once(UNUSED void **state)
{
    const CK_OBJECT_HANDLE renamed = new_note(fixture.session, "before", true, false);
    const CK_OBJECT_HANDLE doomed = new_note(fixture.session, "doomed", true, false);
    assert_label(renamed, "before");
    assert_label(doomed, "doomed");
    in_other_process(add_rename_and_destroy);
    assert_label(renamed, "after");
    assert_false(object_exists(fixture.session, doomed));
    assert_int_equal(count_labelled(fixture.session, "added"), 1);
    assert_int_equal(only_match(fixture.session, TEMPLATE(TEXT(CKA_LABEL, "after"))), renamed);
}

static void a_damaged_row_does_not_hide_the_others(UNUSED void **state)
{
    const CK_OBJECT_HANDLE damaged = new_note(fixture.session, "note", true, false);
    const CK_OBJECT_HANDLE sound = new_note(fixture.session, "note", true, false);
    edit_store("UPDATE object SET checksum = 1 WHERE id = (SELECT min(id) FROM object)");
    assert_int_equal(only_match(fixture.session, TEMPLATE(TEXT(CKA_LABEL, "note"))), sound);
    assert_rv(C_GetObjectSize(fixture.session, damaged, &(CK_ULONG){0}), CKR_STORE_DAMAGED);
}

enum {
    BATCH_SIZE = 64,
    BULKY_NOTES = 12 * BATCH_SIZE,
    BULKY_NOTE_SIZE = 16384,
};

/* Many to a transaction, which Cryptoki cannot do. Each has its number as its label. */
static void store_bulky_notes(void)
{
    static const uint8_t content[BULKY_NOTE_SIZE];
    OWNED(store) store = NULL;
    OWNED(token) token = NULL;
    assert_ok(store_open(scratch_path("store"), &store));
    assert_ok(token_open(store, (int64_t)fixture.slot, &token));
    const struct token_access access = token_access(token);
    AUTO(object_list) batch = {0};
    for (int i = 0; i < BULKY_NOTES; i++) {
        char label[16];
        snprintf(label, sizeof label, "%d", i);
        AUTO(attributes) template = {0};
        OWNED(object) note = NULL;
        assert_ok(
            template_read(TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA), YES(CKA_TOKEN),
                                   TEXT(CKA_LABEL, label), BYTES(CKA_VALUE, ARRAY_VIEW(content))),
                          &template));
        assert_ok(object_create(&access, &template, &note));
        assert_ok(object_list_add(&batch, note));
        if (batch.size == BATCH_SIZE) {
            assert_ok(objects_insert(&access, batch.items, batch.size));
            object_list_clear(&batch);
        }
    }
}

static void handles_outlast_the_cache_which_stays_small(UNUSED void **state)
{
    static CK_OBJECT_HANDLE notes[BULKY_NOTES];
    store_bulky_notes();
    const size_t before = mallinfo2().uordblks;
    CK_ULONG length = 0;
    assert_ok(C_FindObjectsInit(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA))));
    assert_ok(C_FindObjects(fixture.session, notes, LENGTH(notes), &length));
    assert_int_equal(length, BULKY_NOTES);
    for (int i = 0; i < BULKY_NOTES; i++) {
        char label[16];
        snprintf(label, sizeof label, "%d", i);
        assert_label(notes[i], label);
    }
    assert_true(mallinfo2().uordblks < before + (size_t)10 * 1000 * 1000);
}

static int setup_tapped(void **state)
{
    tap_play("");
    return setup_logged_in(state);
}

static void listing_keys_sends_no_tpm_command(UNUSED void **state)
{
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN)));
    assert_true(tap_count() > 0);
    assert_ok(C_Finalize(NULL));
    tap_reset();
    assert_ok(C_Initialize(NULL));
    assert_true(token_info().flags & CKF_TOKEN_INITIALIZED);
    assert_ok(C_GetMechanismList(fixture.slot, NULL, &(CK_ULONG){0}));
    const CK_SESSION_HANDLE session = fixture_open_session(0);
    const CK_OBJECT_HANDLE key = only_match(session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY)));
    assert_int_equal(get_bytes(session, key, CKA_EC_POINT).size, 67);
    assert_ok(C_Finalize(NULL));
    assert_int_equal(tap_count(), 0);
}

#define TAPPED_TEST(test) cmocka_unit_test_setup_teardown(test, setup_tapped, teardown_module)

/* Putting back a copy of the file by hand also puts back the count that names new rows. */
static void a_handle_does_not_pass_to_an_object_that_takes_its_row(UNUSED void **state)
{
    new_note(fixture.session, "older", true, false);
    const char *copy = scratch_path("copy");
    const char *file = scratch_path("store/holdfast.sqlite3");
    assert_int_equal(child_run(COMMAND("cp", file, copy)), 0);
    const CK_OBJECT_HANDLE lost = new_note(fixture.session, "lost", true, false);
    assert_int_equal(rename(copy, file), 0);
    const CK_OBJECT_HANDLE newer = new_note(fixture.session, "newer", true, false);
    assert_rv(C_DestroyObject(fixture.session, lost), CKR_OBJECT_HANDLE_INVALID);
    assert_label(newer, "newer");
}

static void write_newer(void)
{
    new_note(fixture.session, "newer", true, false);
}

static void a_handle_does_not_pass_to_what_another_process_puts_in_its_row(UNUSED void **state)
{
    const CK_OBJECT_HANDLE lost = new_note(fixture.session, "lost", true, false);
    edit_store("DELETE FROM attribute; DELETE FROM object; "
               "UPDATE sqlite_sequence SET seq = 0 WHERE name = 'object'");
    in_other_process(write_newer);
    assert_rv(C_DestroyObject(fixture.session, lost), CKR_OBJECT_HANDLE_INVALID);
    assert_int_equal(count_labelled(fixture.session, "newer"), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LOGGED_IN_TEST(a_session_object_is_shared_and_ends_with_its_session),
        LOGGED_IN_TEST(a_logout_retires_private_handles_for_good),
        LOGGED_IN_TEST(no_handle_reaches_a_private_object_without_the_user),
        LOGGED_IN_TEST(a_read_only_session_changes_session_objects_alone),
        LOGGED_IN_TEST(a_destroyed_object_stays_gone),
        LOGGED_IN_TEST(a_handle_does_not_pass_to_an_object_that_takes_its_row),
        LOGGED_IN_TEST(a_handle_does_not_pass_to_what_another_process_puts_in_its_row),
        LOGGED_IN_TEST(an_object_that_is_not_destroyable_stays),
        LOGGED_IN_TEST(four_fixed_profile_objects_need_no_login),
        LOGGED_IN_TEST(a_search_is_begun_once_and_ended_once),
        LOGGED_IN_TEST(objects_can_be_read_and_destroyed_in_the_middle_of_a_search),
        LOGGED_IN_TEST(a_search_for_what_cannot_be_finds_nothing),
        LOGGED_IN_TEST(what_another_process_writes_shows_at_once),
        LOGGED_IN_TEST(a_damaged_row_does_not_hide_the_others),
        LOGGED_IN_TEST(handles_outlast_the_cache_which_stays_small),
        TAPPED_TEST(listing_keys_sends_no_tpm_command),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
