#include "bench.h"

/* Puts a template that has `depth` levels, and a flag in the innermost. */
static void put_nested(struct attributes *set, int depth)
{
    AUTO(attributes) inner = {0};
    AUTO(bytes) encoded = {0};
    assert_ok(attributes_put_flag(&inner, CKA_SENSITIVE, true));
    if (depth > 1)
        put_nested(&inner, depth - 1);
    assert_ok(attributes_encode(&inner, &encoded));
    assert_ok(attributes_put(set, CKA_UNWRAP_TEMPLATE, KIND_TEMPLATE, VIEW(encoded)));
}

static void put_every_kind(struct attributes *set)
{
    assert_ok(attributes_put_flag(set, CKA_DERIVE, false));
    assert_ok(attributes_put_number(set, CKA_KEY_GEN_MECHANISM, CK_UNAVAILABLE_INFORMATION));
    assert_ok(attributes_put_bytes(set, CKA_SUBJECT, NO_BYTES));
    assert_ok(attributes_put_bytes(set, ~0UL, view_of("\0'\xff", 3)));
    assert_ok(attributes_put(set, CKA_ALLOWED_MECHANISMS, KIND_MECHANISMS,
                             view_of("\0\0\0\0\0\0\x10\x41", 8)));
    assert_ok(attributes_put(set, CKA_WRAP_TEMPLATE, KIND_TEMPLATE, NO_BYTES));
    put_nested(set, MAX_TEMPLATE_NESTING);
}

static void assert_stored(const struct object_record *record)
{
    AUTO(object_record) found = {0};
    assert_ok(store_object_load(bench.store, bench.token.id, record->id, &found, NULL));
    AUTO(bytes) actual = {0};
    AUTO(bytes) expected = {0};
    assert_ok(attributes_encode(&found.attributes, &actual));
    assert_ok(attributes_encode(&record->attributes, &expected));
    assert_view_equal(VIEW(actual), VIEW(expected));
    assert_int_equal(found.id, record->id);
    assert_int_equal(found.revision, record->revision);
    assert_view_equal(VIEW(found.blob.public_area), VIEW(record->blob.public_area));
    assert_view_equal(VIEW(found.blob.private_area), VIEW(record->blob.private_area));
    assert_view_equal(VIEW(found.sealed_auth), VIEW(record->sealed_auth));
    assert_view_equal(VIEW(found.sealed_value), VIEW(record->sealed_value));
    assert_view_equal(VIEW(found.trust_mac), VIEW(record->trust_mac));
    assert_int_equal(found.checksum, record->checksum);
    assert_int_equal(!found.parent, !record->parent);
    if (found.parent && record->parent) {
        assert_int_equal(found.parent->handle, record->parent->handle);
        assert_view_equal(VIEW(found.parent->public_area), VIEW(record->parent->public_area));
        assert_view_equal(VIEW(found.parent->auth), VIEW(record->parent->auth));
    }
}

static void every_kind_of_attribute_reads_back(UNUSED void **state)
{
    AUTO(object_record) record = {0};
    sample_object("'); DROP TABLE object; --", &record);
    put_every_kind(&record.attributes);
    assert_ok(insert_one(&record));
    assert_stored(&record);
}

static void rows_have_the_documented_encoding(UNUSED void **state)
{
    AUTO(object_record) record = {0};
    sample_object("ab", &record);
    put_every_kind(&record.attributes);
    assert_ok(insert_one(&record));
    assert_int_equal(sql("SELECT count(*) FROM attribute WHERE (path, type, kind, content) IN "
                         "(VALUES (x'', 0, 2, 3), (x'', 3, 3, x'6162'), (x'', 0x108, 1, 1), "
                         "(x'', 0x166, 2, -1), (x'', 0x40000600, 4, x'0000000000001041'), "
                         "(x'', 0x40000212, 5, 2), (x'0000000040000212', 0x103, 1, 1))"),
                     7);
}

static void the_largest_values_are_stored_and_larger_ones_refused(UNUSED void **state)
{
    AUTO(bytes) large = {0};
    AUTO(object_record) record = {0};
    assert_ok(bytes_resize(&large, MAX_ATTRIBUTE_SIZE));
    assert_ok(attributes_put_bytes(&record.attributes, CKA_LABEL, VIEW(large)));
    assert_ok(bytes_resize(&record.sealed_value, MAX_ATTRIBUTE_SIZE + 100));
    assert_ok(insert_one(&record));
    assert_stored(&record);

    assert_ok(bytes_resize(&large, MAX_ATTRIBUTE_SIZE + 1));
    assert_ok(attributes_put_bytes(&record.attributes, CKA_LABEL, VIEW(large)));
    assert_rv(insert_one(&record), CKR_ATTRIBUTE_VALUE_INVALID);
    assert_int_equal(count_objects(), 1);
}

static void a_pair_is_inserted_whole_or_not_at_all(UNUSED void **state)
{
    AUTO(object_record) good = {0};
    AUTO(object_record) bad = {0};
    sample_object("good", &good);
    put_nested(&bad.attributes, MAX_TEMPLATE_NESTING + 1);
    struct object_record *pair[] = {&good, &bad};
    assert_rv(store_objects_insert(bench.store, &bench.token, pair, 2),
              CKR_ATTRIBUTE_VALUE_INVALID);
    assert_int_equal(good.id, 0);
    assert_int_equal(count_objects(), 0);
}

static void an_update_from_a_stale_revision_changes_nothing(UNUSED void **state)
{
    AUTO(object_record) first = {0};
    AUTO(object_record) second = {0};
    struct object_record *pair[] = {&first, &second};
    sample_object("first", &first);
    sample_object("second", &second);
    assert_ok(store_objects_insert(bench.store, &bench.token, pair, 2));

    attributes_remove(&first.attributes, CKA_SIGN);
    bytes_clear(&first.sealed_value);
    assert_ok(store_objects_update(bench.store, &bench.token, pair, 2));
    assert_int_equal(first.revision, 2);

    second.revision = 1;
    assert_rv(store_objects_update(bench.store, &bench.token, pair, 2), CKR_ROW_CHANGED);
    assert_stored(&first);
}

static void a_deletion_is_whole_and_ids_are_not_reused(UNUSED void **state)
{
    const int64_t ids[] = {add_object("a"), add_object("b"), 99};
    assert_rv(store_objects_delete(bench.store, &bench.token, ids, 3), CKR_OBJECT_HANDLE_INVALID);
    assert_int_equal(count_objects(), 2);
    assert_ok(store_objects_delete(bench.store, &bench.token, ids, 2));
    assert_rv(try_load(ids[0]), CKR_OBJECT_HANDLE_INVALID);
    assert_true(add_object("c") > ids[1]);
}

static void what_is_deleted_is_gone_from_the_file(UNUSED void **state)
{
    const int64_t id = add_object("a telltale label");
    assert_ok(store_objects_delete(bench.store, &bench.token, &id, 1));
    AUTO(bytes) file = {0};
    read_file(store_file(), &file);
    assert_null(memmem(file.data, file.size, "telltale", 8));
    assert_null(memmem(file.data, file.size, "sealed value", 12));
}

static void one_token_cannot_reach_the_objects_of_another(UNUSED void **state)
{
    AUTO(object_record) record = {0};
    struct object_record *records[] = {&record};
    sample_object("key", &record);
    assert_ok(insert_one(&record));
    add_token();

    AUTO(ids) found = {0};
    assert_ok(store_object_candidates(bench.store, bench.token.id, &record.attributes, &found));
    assert_int_equal(found.size + count_objects(), 0);
    assert_rv(try_load(record.id), CKR_OBJECT_HANDLE_INVALID);
    assert_rv(store_objects_update(bench.store, &bench.token, records, 1), CKR_ROW_CHANGED);
    assert_rv(store_objects_delete(bench.store, &bench.token, &record.id, 1),
              CKR_OBJECT_HANDLE_INVALID);
}

static void keys_share_a_parent_that_goes_with_the_last_of_them(UNUSED void **state)
{
    int64_t ids[2];
    for (size_t i = 0; i < LENGTH(ids); i++) {
        AUTO(object_record) record = {.parent = malloc(sizeof *record.parent)};
        assert_non_null(record.parent);
        *record.parent = (struct tpm_parent){0x81000002, {2, {7, 8}}, {1, {9}}};
        assert_ok(insert_one(&record));
        assert_stored(&record);
        ids[i] = record.id;
    }
    for (size_t i = 0; i < LENGTH(ids); i++) {
        assert_int_equal(sql("SELECT count(*) FROM parent"), 1);
        assert_ok(store_objects_delete(bench.store, &bench.token, &ids[i], 1));
    }
    assert_int_equal(sql("SELECT count(*) FROM parent"), 0);
}

static void each_indexed_attribute_narrows_a_search(UNUSED void **state)
{
    static const CK_ATTRIBUTE_TYPE types[] = {CKA_CLASS, CKA_SUBJECT, CKA_SERIAL_NUMBER,
                                              CKA_LABEL, CKA_ID,      CKA_UNIQUE_ID};
    add_object("other");
    AUTO(object_record) record = {0};
    for (size_t i = 0; i < LENGTH(types); i++) {
        /* Each object has one more attribute, and so matches the search for the one before. */
        if (types[i] == CKA_CLASS)
            assert_ok(attributes_put_number(&record.attributes, CKA_CLASS, CKO_DATA));
        else
            assert_ok(attributes_put_bytes(&record.attributes, types[i], view_of("\0x", 2)));
        assert_ok(insert_one(&record));
        AUTO(ids) found = {0};
        assert_ok(store_object_candidates(bench.store, bench.token.id, &record.attributes, &found));
        assert_int_equal(found.size, 1);
        assert_int_equal(found.items[0], record.id);
    }
}

static void a_damaged_object_is_refused_and_the_others_load(UNUSED void **state)
{
    static const char *const edits[] = {
        "UPDATE object SET tpm_public = zeroblob(705) WHERE id",
        "UPDATE object SET tpm_private = zeroblob(1601) WHERE id",
        "UPDATE object SET sealed_value = zeroblob(5000000) WHERE id",
        "UPDATE object SET revision = 0x7fffffffffffffff WHERE id",
        "UPDATE object SET parent = 5 WHERE id",
        "UPDATE attribute SET kind = 0 WHERE object",
        "UPDATE attribute SET kind = 6 WHERE object",
        "UPDATE attribute SET content = 2 WHERE kind = 1 AND object",
        "UPDATE attribute SET content = 1.5 WHERE kind = 2 AND object",
        "UPDATE attribute SET content = 'text' WHERE kind = 3 AND object",
        "UPDATE attribute SET content = zeroblob(1048577) WHERE type = 3 AND object",
        "UPDATE attribute SET content = x'01' WHERE kind = 4 AND object",
        "UPDATE attribute SET kind = 5 WHERE length(path) = 32 AND object",
        "DELETE FROM attribute WHERE length(path) = 32 AND object",
    };
    const int64_t sound = add_object("sound");
    for (size_t i = 0; i < LENGTH(edits); i++) {
        AUTO(object_record) record = {0};
        sample_object("damaged", &record);
        put_every_kind(&record.attributes);
        assert_ok(insert_one(&record));
        sql("%s = %lld", edits[i], (long long)record.id);
        assert_rv(try_load(record.id), CKR_STORE_DAMAGED);
        assert_ok(try_load(sound));
        assert_ok(store_objects_delete(bench.store, &bench.token, &record.id, 1));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(every_kind_of_attribute_reads_back),
        STORE_TEST(rows_have_the_documented_encoding),
        STORE_TEST(the_largest_values_are_stored_and_larger_ones_refused),
        STORE_TEST(a_pair_is_inserted_whole_or_not_at_all),
        STORE_TEST(an_update_from_a_stale_revision_changes_nothing),
        STORE_TEST(a_deletion_is_whole_and_ids_are_not_reused),
        STORE_TEST(what_is_deleted_is_gone_from_the_file),
        STORE_TEST(one_token_cannot_reach_the_objects_of_another),
        STORE_TEST(keys_share_a_parent_that_goes_with_the_last_of_them),
        STORE_TEST(each_indexed_attribute_narrows_a_search),
        STORE_TEST(a_damaged_object_is_refused_and_the_others_load),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
