/* What holds for every object: making, reading, changing, copying, finding and destroying it. */
#include "objects/samples.h"

#define UNKNOWN_ATTRIBUTE (CKA_VENDOR_DEFINED | 0x1234UL)

static void an_unknown_attribute_class_or_type_is_refused(UNUSED void **state)
{
    EACH_WAY (AES_SECRET)
        assert_rv(try_make(way, AES_SECRET, TEMPLATE(YES(UNKNOWN_ATTRIBUTE)), NULL),
                  CKR_ATTRIBUTE_TYPE_INVALID);
    assert_unchangeable(make(CREATED, DATA, NO_TEMPLATE), CKR_ATTRIBUTE_TYPE_INVALID,
                        YES(UNKNOWN_ATTRIBUTE));
    assert_rv(try_make(CREATED, DATA, TEMPLATE(NUMBER(CKA_CLASS, CKO_HW_FEATURE)), NULL),
              CKR_ATTRIBUTE_VALUE_INVALID);
    assert_rv(try_make(CREATED, AES_SECRET, TEMPLATE(NUMBER(CKA_KEY_TYPE, CKK_DES3)), NULL),
              CKR_ATTRIBUTE_VALUE_INVALID);
    assert_rv(
        try_make(CREATED, CERTIFICATE, TEMPLATE(NUMBER(CKA_CERTIFICATE_TYPE, CKC_WTLS)), NULL),
        CKR_ATTRIBUTE_VALUE_INVALID);
}

static void a_refusal_says_which_attribute_it_is_about(UNUSED void **state)
{
    CK_OBJECT_HANDLE object = CK_INVALID_HANDLE;
    assert_rv(C_CreateObject(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA), YES(CKA_SIGN)),
                             &object),
              CKR_TEMPLATE_INCONSISTENT);
    assert_string_equal(failure_cause(CKR_TEMPLATE_INCONSISTENT),
                        "attribute 0x108 does not belong in this template");
}

static void an_attribute_may_be_repeated_only_with_the_same_value(UNUSED void **state)
{
    const CK_OBJECT_HANDLE object =
        make(CREATED, DATA, TEMPLATE(TEXT(CKA_LABEL, "a"), TEXT(CKA_LABEL, "a")));
    assert_has(object, TEXT(CKA_LABEL, "a"));
    assert_rv(try_make(CREATED, DATA, TEMPLATE(TEXT(CKA_LABEL, "a"), TEXT(CKA_LABEL, "b")), NULL),
              CKR_TEMPLATE_INCONSISTENT);
    assert_unchangeable(object, CKR_TEMPLATE_INCONSISTENT, TEXT(CKA_LABEL, "b"),
                        TEXT(CKA_LABEL, "c"));
}

static void one_bad_change_stops_the_good_ones(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = make(CREATED, AES_SECRET, TEMPLATE(YES(CKA_TOKEN)));
    assert_unchangeable(key, CKR_ATTRIBUTE_READ_ONLY, TEXT(CKA_LABEL, "new"), YES(CKA_SENSITIVE),
                        YES(CKA_EXTRACTABLE));
    assert_has(reloaded(key), EMPTY(CKA_LABEL), NO(CKA_SENSITIVE));
}

static void every_object_and_copy_has_an_id_of_its_own(UNUSED void **state)
{
    for (int token = 0; token <= 1; token++)
        EACH_WAY (AES_SECRET) {
            const CK_OBJECT_HANDLE key =
                make(way, AES_SECRET, TEMPLATE(FLAG(CKA_TOKEN, token == 1)));
            const CK_OBJECT_HANDLE objects[] = {key, copy_of(key, NO_TEMPLATE)};
            for (size_t i = 0; i < LENGTH(objects); i++) {
                const struct chunk id = get_bytes(fixture.session, objects[i], CKA_UNIQUE_ID);
                assert_ok(try_set(objects[i], TEMPLATE(TEXT(CKA_LABEL, "renamed"))));
                assert_int_equal(
                    only_match(fixture.session, TEMPLATE(BYTES(CKA_UNIQUE_ID, VIEW(id)))),
                    objects[i]);
                assert_unchangeable(objects[i], CKR_ATTRIBUTE_READ_ONLY,
                                    BYTES(CKA_UNIQUE_ID, VIEW(id)));
            }
        }
}

static void token_objects_last_and_session_objects_end_with_their_session(UNUSED void **state)
{
    const size_t before = object_count();
    EACH_SAMPLE (DATA, GENERIC_SECRET) {
        const CK_OBJECT_HANDLE object = make(CREATED, sample, TEMPLATE(TEXT(CKA_LABEL, "passing")));
        copy_of(object, TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, "lasting")));
    }
    const CK_SESSION_HANDLE other = fixture_open_session(0);
    assert_int_equal(count_matches(other, TEMPLATE(TEXT(CKA_LABEL, "passing"))), SAMPLES);
    assert_ok(C_CloseSession(fixture.session));
    assert_int_equal(count_matches(other, NO_TEMPLATE), before + SAMPLES);
    fixture_reload();
    fixture_login();
    assert_int_equal(count_matches(fixture.session, TEMPLATE(TEXT(CKA_LABEL, "lasting"))), SAMPLES);
    assert_key_signs(fixture.session,
                     only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY),
                                                          NUMBER(CKA_KEY_TYPE, CKK_EC))));
}

static void a_read_only_session_writes_only_session_objects(UNUSED void **state)
{
    const CK_OBJECT_HANDLE stored = make(CREATED, DATA, TEMPLATE(YES(CKA_TOKEN)));
    fixture.session = fixture_open_session(0);
    EACH_WAY (AES_SECRET)
        assert_rv(try_make(way, AES_SECRET, TEMPLATE(YES(CKA_TOKEN)), NULL), CKR_SESSION_READ_ONLY);
    assert_unchangeable(stored, CKR_SESSION_READ_ONLY, TEXT(CKA_LABEL, "new"));
    assert_rv(C_DestroyObject(fixture.session, stored), CKR_SESSION_READ_ONLY);

    const CK_OBJECT_HANDLE copy = copy_of(stored, TEMPLATE(NO(CKA_TOKEN)));
    assert_ok(try_set(copy, TEMPLATE(TEXT(CKA_LABEL, "new"))));
    assert_ok(C_DestroyObject(fixture.session, copy));
}

static void private_objects_need_the_user(UNUSED void **state)
{
    const CK_OBJECT_HANDLE open = make(CREATED, DATA, NO_TEMPLATE);
    const CK_OBJECT_HANDLE hidden =
        make(CREATED, DATA, TEMPLATE(YES(CKA_TOKEN), YES(CKA_PRIVATE), TEXT(CKA_VALUE, "mine")));
    assert_ok(C_Logout(fixture.session));
    for (int officer = 0; officer <= 1; officer++) {
        if (officer)
            assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
        assert_int_equal(count_matches(fixture.session, TEMPLATE(YES(CKA_PRIVATE))), 0);
        assert_int_equal(count_matches(fixture.session, TEMPLATE(TEXT(CKA_VALUE, "mine"))), 0);
        assert_rv(try_read(hidden, CKA_VALUE), CKR_OBJECT_HANDLE_INVALID);
        assert_rv(C_DestroyObject(fixture.session, hidden), CKR_OBJECT_HANDLE_INVALID);
        assert_rv(try_copy(open, TEMPLATE(YES(CKA_PRIVATE)), NULL), CKR_USER_NOT_LOGGED_IN);
        EACH_WAY (AES_SECRET)
            assert_rv(try_make(way, AES_SECRET, NO_TEMPLATE, NULL), CKR_USER_NOT_LOGGED_IN);
    }
    become(CKU_USER);
    assert_has(only_match(fixture.session, TEMPLATE(TEXT(CKA_VALUE, "mine"))), YES(CKA_PRIVATE));
}

static void a_key_that_is_not_private_works_without_a_login(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key =
        make(GENERATED, EC_PRIVATE, TEMPLATE(YES(CKA_TOKEN), NO(CKA_PRIVATE)));
    assert_key_signs(fixture.session, copy_of(key, TEMPLATE(YES(CKA_PRIVATE))));
    fixture_reload();
    assert_key_signs(fixture.session,
                     only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY))));
}

static void the_three_prohibitions_hold_for_every_class(UNUSED void **state)
{
    EACH_SAMPLE (DATA, GENERIC_SECRET) {
        const CK_OBJECT_HANDLE fixed = make(CREATED, sample, TEMPLATE(NO(CKA_MODIFIABLE)));
        assert_rv(try_set(fixed, TEMPLATE(TEXT(CKA_LABEL, "new"))), CKR_ACTION_PROHIBITED);
        assert_has(copy_of(fixed, NO_TEMPLATE), NO(CKA_MODIFIABLE));

        const CK_OBJECT_HANDLE single = make(CREATED, sample, NO_TEMPLATE);
        assert_ok(try_set(single, TEMPLATE(NO(CKA_COPYABLE))));
        assert_rv(try_copy(single, NO_TEMPLATE, NULL), CKR_ACTION_PROHIBITED);
        assert_rv(try_set(single, TEMPLATE(YES(CKA_COPYABLE))), CKR_ATTRIBUTE_READ_ONLY);

        const CK_OBJECT_HANDLE lasting = make(CREATED, sample, TEMPLATE(NO(CKA_DESTROYABLE)));
        assert_rv(C_DestroyObject(fixture.session, lasting), CKR_ACTION_PROHIBITED);
        assert_ok(try_read(lasting, CKA_LABEL));
    }
}

static void a_destroyed_key_is_gone_and_its_copy_still_works(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = make(GENERATED, EC_PRIVATE, TEMPLATE(YES(CKA_TOKEN)));
    const CK_OBJECT_HANDLE copy = copy_of(key, NO_TEMPLATE);
    assert_ok(C_DestroyObject(fixture.session, key));
    assert_rv(try_read(key, CKA_CLASS), CKR_OBJECT_HANDLE_INVALID);
    assert_rv(C_DestroyObject(fixture.session, key), CKR_OBJECT_HANDLE_INVALID);
    assert_key_signs(fixture.session, reloaded(copy));
    assert_int_equal(count_matches(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY))),
                     1);
}

static void an_objects_size_follows_its_content(UNUSED void **state)
{
    static const uint8_t content[1000];
    CK_ULONG small = 0;
    CK_ULONG large = 0;
    assert_ok(C_GetObjectSize(fixture.session, make(CREATED, DATA, NO_TEMPLATE), &small));
    assert_ok(C_GetObjectSize(fixture.session,
                              make(CREATED, DATA, TEMPLATE(BYTES(CKA_VALUE, ARRAY_VIEW(content)))),
                              &large));
    assert_in_range(large - small, sizeof content, 2 * sizeof content);
}

static void reading_answers_every_request_whatever_befalls_the_others(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key =
        make(CREATED, AES_SECRET, TEMPLATE(TEXT(CKA_LABEL, "label"), TEXT(CKA_ID, "id")));
    static const struct {
        CK_ATTRIBUTE_TYPE type;
        CK_RV rv;
    } failures[] = {{CKA_VALUE, CKR_ATTRIBUTE_SENSITIVE},
                    {UNKNOWN_ATTRIBUTE, CKR_ATTRIBUTE_TYPE_INVALID},
                    {CKA_LABEL, CKR_BUFFER_TOO_SMALL}};
    for (size_t i = 0; i < LENGTH(failures); i++) {
        char untouched[4] = "---";
        char id[8] = "";
        CK_ATTRIBUTE requests[] = {{failures[i].type, untouched, sizeof untouched},
                                   {CKA_LABEL, NULL, 99},
                                   {CKA_ID, id, sizeof id}};
        assert_rv(C_GetAttributeValue(fixture.session, key, requests, LENGTH(requests)),
                  failures[i].rv);
        assert_int_equal(requests[0].ulValueLen, CK_UNAVAILABLE_INFORMATION);
        assert_string_equal(untouched, "---");
        assert_int_equal(requests[1].ulValueLen, 5);
        assert_view_equal(view_of(id, requests[2].ulValueLen), view_of_string("id"));
    }
}

static void a_search_matches_all_its_attributes_byte_for_byte(UNUSED void **state)
{
    const struct view label = view_of("a'%\0b", 5);
    for (int token = 0; token <= 1; token++) {
        const CK_ATTRIBUTE place = FLAG(CKA_TOKEN, token == 1);
        const CK_OBJECT_HANDLE key =
            make(CREATED, EC_PRIVATE, TEMPLATE(place, BYTES(CKA_LABEL, label)));
        const CK_OBJECT_HANDLE bare = make(CREATED, DATA, &place, 1);
        assert_int_equal(
            only_match(fixture.session, TEMPLATE(place, BYTES(CKA_LABEL, label), YES(CKA_SIGN))),
            key);
        assert_int_equal(
            only_match(fixture.session,
                       TEMPLATE(place, BYTES(CKA_PUBLIC_KEY_INFO,
                                             sample_value(EC_PRIVATE, CKA_PUBLIC_KEY_INFO)))),
            key);
        assert_int_equal(
            only_match(fixture.session, TEMPLATE(place, EMPTY(CKA_LABEL), EMPTY(CKA_VALUE))), bare);
        assert_int_equal(count_matches(fixture.session, TEMPLATE(TEXT(CKA_LABEL, "a'%"))), 0);
        assert_int_equal(
            count_matches(fixture.session, TEMPLATE(BYTES(CKA_LABEL, label), NO(CKA_SIGN))), 0);
        assert_int_equal(count_matches(fixture.session, TEMPLATE(EMPTY(UNKNOWN_ATTRIBUTE))), 0);
    }
}

static void a_data_object_holds_and_changes_what_it_is_given(UNUSED void **state)
{
    for (int hidden = 0; hidden <= 1; hidden++) {
        CK_OBJECT_HANDLE object = make(
            CREATED, DATA,
            TEMPLATE(YES(CKA_TOKEN), FLAG(CKA_PRIVATE, hidden == 1), TEXT(CKA_APPLICATION, "mail"),
                     TEXT(CKA_OBJECT_ID, "\x06\x01\x2a"), TEXT(CKA_VALUE, "old")));
        object = reloaded(object);
        assert_has(object, TEXT(CKA_APPLICATION, "mail"), TEXT(CKA_OBJECT_ID, "\x06\x01\x2a"),
                   TEXT(CKA_VALUE, "old"));
        assert_ok(try_set(object, TEMPLATE(TEXT(CKA_VALUE, "new"))));
        assert_has(reloaded(object), TEXT(CKA_VALUE, "new"));
    }
}

static void a_certificate_has_a_value_or_else_a_url_and_both_hashes(UNUSED void **state)
{
    const CK_ATTRIBUTE url = TEXT(CKA_URL, "https://example.org/a.cer");
    const CK_ATTRIBUTE subject = BYTES(CKA_HASH_OF_SUBJECT_PUBLIC_KEY, GENERIC_VALUE);
    const CK_ATTRIBUTE issuer = BYTES(CKA_HASH_OF_ISSUER_PUBLIC_KEY, GENERIC_VALUE);
    assert_rv(try_make(CREATED, CERTIFICATE, TEMPLATE(EMPTY(CKA_VALUE)), NULL),
              CKR_TEMPLATE_INCONSISTENT);
    assert_rv(try_make(CREATED, CERTIFICATE, TEMPLATE(EMPTY(CKA_VALUE), url, subject), NULL),
              CKR_TEMPLATE_INCONSISTENT);
    assert_rv(try_make(CREATED, CERTIFICATE, TEMPLATE(url, issuer), NULL),
              CKR_TEMPLATE_INCONSISTENT);
    assert_has(make(CREATED, CERTIFICATE, TEMPLATE(EMPTY(CKA_VALUE), url, subject, issuer)), url,
               subject, issuer);
}

static void categories_domains_and_dates_are_checked(UNUSED void **state)
{
    CK_ATTRIBUTE bad[] = {NUMBER(CKA_CERTIFICATE_CATEGORY, 4),
                          NUMBER(CKA_JAVA_MIDP_SECURITY_DOMAIN, 4),
                          TEXT(CKA_START_DATE, "2030-1-1"), TEXT(CKA_END_DATE, "20301301")};
    for (size_t i = 0; i < LENGTH(bad); i++)
        assert_rv(try_make(CREATED, CERTIFICATE, &bad[i], 1, NULL), CKR_ATTRIBUTE_VALUE_INVALID);
    CK_ATTRIBUTE good[] = {NUMBER(CKA_CERTIFICATE_CATEGORY, 3),
                           NUMBER(CKA_JAVA_MIDP_SECURITY_DOMAIN, 3),
                           TEXT(CKA_START_DATE, "19000101"), TEXT(CKA_END_DATE, "99991231")};
    assert_has(make(CREATED, CERTIFICATE, good, LENGTH(good)), good[0], good[1], good[2], good[3]);
    assert_ok(try_make(CREATED, AES_SECRET,
                       TEMPLATE(TEXT(CKA_START_DATE, "00000000"), TEXT(CKA_END_DATE, "        ")),
                       NULL));
}

static void profile_objects_are_built_in(UNUSED void **state)
{
    assert_ok(C_Logout(fixture.session));
    for (CK_ULONG id = CKP_BASELINE_PROVIDER; id <= CKP_PUBLIC_CERTIFICATES_TOKEN; id++) {
        const CK_OBJECT_HANDLE profile = only_match(
            fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PROFILE), NUMBER(CKA_PROFILE_ID, id)));
        const struct chunk unique = get_bytes(fixture.session, profile, CKA_UNIQUE_ID);
        assert_int_equal(only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PROFILE),
                                                              BYTES(CKA_UNIQUE_ID, VIEW(unique)))),
                         profile);
        assert_unchangeable(profile, CKR_ACTION_PROHIBITED, NUMBER(CKA_PROFILE_ID, 9));
        assert_rv(C_DestroyObject(fixture.session, profile), CKR_ACTION_PROHIBITED);
    }
    assert_rv(try_make(CREATED, DATA,
                       TEMPLATE(NUMBER(CKA_CLASS, CKO_PROFILE), NUMBER(CKA_PROFILE_ID, 1)), NULL),
              CKR_ATTRIBUTE_VALUE_INVALID);
}

static void an_attribute_may_have_one_mebibyte(UNUSED void **state)
{
    static uint8_t content[(1 << 20) + 1];
    static uint8_t read_back[1 << 20];
    memset(content, 7, sizeof content);
    const struct view largest = view_of(content, sizeof read_back);
    const CK_OBJECT_HANDLE object = reloaded(
        make(CREATED, DATA, TEMPLATE(YES(CKA_TOKEN), YES(CKA_PRIVATE), BYTES(CKA_VALUE, largest))));
    assert_ok(C_GetAttributeValue(fixture.session, object,
                                  TEMPLATE({CKA_VALUE, read_back, sizeof read_back})));
    assert_view_equal(ARRAY_VIEW(read_back), largest);
    assert_rv(try_make(CREATED, DATA, TEMPLATE(BYTES(CKA_VALUE, ARRAY_VIEW(content))), NULL),
              CKR_ATTRIBUTE_VALUE_INVALID);
    /* A length that is past the limit is refused before anything is read. */
    assert_unchangeable(object, CKR_ATTRIBUTE_VALUE_INVALID, {CKA_LABEL, content, (CK_ULONG)-2});
}

static void a_template_may_have_256_attributes(UNUSED void **state)
{
    CK_ULONG class = CKO_DATA;
    CK_ATTRIBUTE many[257];
    for (size_t i = 0; i < LENGTH(many); i++)
        many[i] = (CK_ATTRIBUTE){CKA_CLASS, &class, sizeof class};
    CK_OBJECT_HANDLE object = new_object(fixture.session, many, 256);
    assert_rv(C_CreateObject(fixture.session, many, 257, &object), CKR_ARGUMENTS_BAD);
    assert_rv(C_FindObjectsInit(fixture.session, many, 257), CKR_ARGUMENTS_BAD);
    assert_rv(C_CreateObject(fixture.session, many, (CK_ULONG)-1, &object), CKR_ARGUMENTS_BAD);
}

static void a_template_may_have_four_mebibytes_in_all(UNUSED void **state)
{
    static const uint8_t content[1 << 20];
    const CK_ATTRIBUTE large = BYTES(CKA_VALUE, ARRAY_VIEW(content));
    assert_ok(try_make(CREATED, DATA, TEMPLATE(large, large, large), NULL));
    assert_rv(try_make(CREATED, DATA, TEMPLATE(large, large, large, large), NULL),
              CKR_TEMPLATE_INCONSISTENT);
}

static void a_secret_key_may_have_4096_bytes(UNUSED void **state)
{
    uint8_t content[4097];
    memset(content, 7, sizeof content);
    const CK_ATTRIBUTE largest = BYTES(CKA_VALUE, view_of(content, 4096));
    assert_has(reloaded(make(CREATED, GENERIC_SECRET, TEMPLATE(YES(CKA_TOKEN), READABLE, largest))),
               largest);
    assert_rv(
        try_make(CREATED, GENERIC_SECRET, TEMPLATE(BYTES(CKA_VALUE, ARRAY_VIEW(content))), NULL),
        CKR_ATTRIBUTE_VALUE_INVALID);
    assert_rv(try_make(GENERATED, GENERIC_SECRET, TEMPLATE(NUMBER(CKA_VALUE_LEN, 4097)), NULL),
              CKR_KEY_SIZE_RANGE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        OBJECT_TEST(an_unknown_attribute_class_or_type_is_refused),
        OBJECT_TEST(a_refusal_says_which_attribute_it_is_about),
        OBJECT_TEST(an_attribute_may_be_repeated_only_with_the_same_value),
        OBJECT_TEST(one_bad_change_stops_the_good_ones),
        OBJECT_TEST(every_object_and_copy_has_an_id_of_its_own),
        OBJECT_TEST(token_objects_last_and_session_objects_end_with_their_session),
        OBJECT_TEST(a_read_only_session_writes_only_session_objects),
        OBJECT_TEST(private_objects_need_the_user),
        OBJECT_TEST(a_key_that_is_not_private_works_without_a_login),
        OBJECT_TEST(the_three_prohibitions_hold_for_every_class),
        OBJECT_TEST(a_destroyed_key_is_gone_and_its_copy_still_works),
        OBJECT_TEST(an_objects_size_follows_its_content),
        OBJECT_TEST(reading_answers_every_request_whatever_befalls_the_others),
        OBJECT_TEST(a_search_matches_all_its_attributes_byte_for_byte),
        OBJECT_TEST(a_data_object_holds_and_changes_what_it_is_given),
        OBJECT_TEST(a_certificate_has_a_value_or_else_a_url_and_both_hashes),
        OBJECT_TEST(categories_domains_and_dates_are_checked),
        OBJECT_TEST(profile_objects_are_built_in),
        OBJECT_TEST(an_attribute_may_have_one_mebibyte),
        OBJECT_TEST(a_template_may_have_256_attributes),
        OBJECT_TEST(a_template_may_have_four_mebibytes_in_all),
        OBJECT_TEST(a_secret_key_may_have_4096_bytes),
    };
    return cmocka_run_group_tests(tests, setup_samples, teardown_module);
}
