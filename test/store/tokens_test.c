#include "bench.h"

static size_t count_loose(void)
{
    struct unowned_index loose = {0};
    for (size_t found = 0;; found++) {
        assert_ok(store_unowned_index_next(bench.store, loose.id, &loose));
        if (loose.id == 0)
            return found;
    }
}

static void note_guard_as_loose(const struct token_record *token)
{
    struct unowned_index loose = {.index = token->authorization.guard.index,
                                  .admin = token->authorization.guard.admin.public_area};
    assert_ok(store_unowned_index_add(bench.store, &loose));
    assert_true(loose.id > 0);
}

static void assert_blobs_equal(const struct tpm_blob *a, const struct tpm_blob *b)
{
    assert_view_equal(VIEW(a->public_area), VIEW(b->public_area));
    assert_view_equal(VIEW(a->private_area), VIEW(b->private_area));
}

static void assert_authorization_equal(const struct token_authorization *a,
                                       const struct token_authorization *b)
{
    assert_memory_equal(&a->so_salt, &b->so_salt, SECRET_SIZE);
    assert_memory_equal(&a->user_salt, &b->user_salt, SECRET_SIZE);
    assert_blobs_equal(&a->so_sealed, &b->so_sealed);
    assert_blobs_equal(&a->root_sealed, &b->root_sealed);
    assert_blobs_equal(&a->open_sealed, &b->open_sealed);
    assert_int_equal(a->so_pin_kind, b->so_pin_kind);
    assert_int_equal(a->binding.pcrs, b->binding.pcrs);
    assert_view_equal(VIEW(a->binding.values), VIEW(b->binding.values));
    assert_view_equal(VIEW(a->binding.key), VIEW(b->binding.key));
    assert_view_equal(VIEW(a->terms_envelope), VIEW(b->terms_envelope));
    assert_blobs_equal(&a->guard.blob, &b->guard.blob);
    assert_blobs_equal(&a->guard.admin, &b->guard.admin);
    assert_int_equal(a->least_user_size, b->least_user_size);
    assert_int_equal(a->guard.kind, b->guard.kind);
    assert_int_equal(a->guard.index, b->guard.index);
    assert_int_equal(a->guard.limit, b->guard.limit);
    assert_memory_equal(&a->so_tries, &b->so_tries, sizeof a->so_tries);
    assert_memory_equal(&a->user_tries, &b->user_tries, sizeof a->user_tries);
}

static void a_token_reads_back_as_it_was_written(UNUSED void **state)
{
    struct token_record found;
    assert_ok(store_token_load(bench.store, 1, &found));
    assert_int_equal(found.id, bench.token.id);
    assert_int_equal(found.slot, 1);
    assert_string_equal(found.label, bench.token.label);
    assert_string_equal(found.serial, bench.token.serial);
    assert_string_equal(found.tcti, bench.token.tcti);
    assert_memory_equal(&found.chip, &bench.token.chip, sizeof found.chip);
    assert_int_equal(found.parent.handle, 0x81000001);
    assert_view_equal(VIEW(found.parent.public_area), VIEW(bench.token.parent.public_area));
    assert_view_equal(VIEW(found.parent.auth), VIEW(bench.token.parent.auth));
    assert_blobs_equal(&found.escrow.parent, &bench.token.escrow.parent);
    assert_view_equal(VIEW(found.escrow.key), VIEW(bench.token.escrow.key));
    assert_view_equal(VIEW(found.escrow.duplicate), VIEW(bench.token.escrow.duplicate));
    assert_view_equal(VIEW(found.escrow.seed), VIEW(bench.token.escrow.seed));
    assert_view_equal(VIEW(found.escrow.creation), VIEW(bench.token.escrow.creation));
    assert_view_equal(VIEW(found.escrow_mac), VIEW(bench.token.escrow_mac));
    assert_authorization_equal(&found.authorization, &bench.token.authorization);
}

static void pins_and_tries_are_saved(UNUSED void **state)
{
    struct token_record other;
    struct token_record found;
    sample_token(2, &other);
    assert_ok(store_token_save_authorization(bench.store, &bench.token, &other.authorization));
    other.authorization.so_tries = (struct pin_tries){7, 8};
    other.authorization.user_tries = (struct pin_tries){5, 6};
    assert_ok(
        store_token_save_tries(bench.store, &bench.token, CKU_SO, other.authorization.so_tries));
    assert_ok(store_token_save_tries(bench.store, &bench.token, CKU_USER,
                                     other.authorization.user_tries));
    assert_ok(store_token_load(bench.store, 1, &found));
    assert_authorization_equal(&found.authorization, &other.authorization);
}

static void a_new_token_takes_the_slot_after_the_highest(UNUSED void **state)
{
    struct token_record token;
    sample_token(2, &token);
    token.slot = 7;
    assert_ok(store_token_insert(bench.store, &token, 0, NULL, 0));
    assert_rv(store_token_insert(bench.store, &token, 0, NULL, 0), CKR_ROW_CHANGED);
    token.slot = 0;
    assert_ok(store_token_insert(bench.store, &token, 0, NULL, 0));

    AUTO(ids) slots = {0};
    assert_ok(store_slots(bench.store, &slots));
    assert_view_equal(view_of(slots.items, slots.size * sizeof *slots.items),
                      ARRAY_VIEW(((int64_t[]){1, 7, 8})));
    assert_rv(store_token_load(bench.store, 2, &token), CKR_SLOT_ID_INVALID);
}

static void a_replaced_token_keeps_its_slot_and_nothing_else(UNUSED void **state)
{
    const int64_t tpm2_pkcs11_object = add_object("old");
    AUTO(object_record) first = {0};
    sample_object("new", &first);
    struct object_record *objects[] = {&first};
    struct token_record token;
    sample_token(2, &token);
    token.slot = 1;
    assert_ok(store_token_insert(bench.store, &token, bench.token.id, objects, 1));

    assert_true(token.id > bench.token.id && first.id > tpm2_pkcs11_object);
    assert_int_equal(sql("SELECT count(*) FROM object"), 1);
    assert_rv(store_token_insert(bench.store, &token, bench.token.id, NULL, 0), CKR_ROW_CHANGED);
}

static void a_token_is_not_replaced_if_one_of_its_objects_is_refused(UNUSED void **state)
{
    const int64_t kept = add_object("kept");
    AUTO(object_record) bad = {0};
    assert_ok(attributes_put(&bad.attributes, CKA_SIGN, KIND_FLAG, view_of_string("yes")));
    struct object_record *objects[] = {&bad};
    struct token_record token;
    sample_token(2, &token);
    assert_rv(store_token_insert(bench.store, &token, bench.token.id, objects, 1),
              CKR_ATTRIBUTE_VALUE_INVALID);
    assert_int_equal(token.id + token.slot + bad.id, 0);
    assert_ok(try_load(kept));
    assert_int_equal(count_loose(), 0);
}

static void a_deleted_token_leaves_no_row_and_takes_no_change(UNUSED void **state)
{
    AUTO(object_record) record = {.parent = calloc(1, sizeof *record.parent)};
    sample_object("key", &record);
    assert_ok(insert_one(&record));
    const int64_t id = bench.token.id;
    assert_ok(store_token_delete(bench.store, id));

    assert_int_equal(sql("SELECT count(*) FROM (SELECT 1 FROM token UNION ALL SELECT 1 FROM object "
                         "UNION ALL SELECT 1 FROM attribute UNION ALL SELECT 1 FROM parent)"),
                     0);
    assert_rv(store_token_delete(bench.store, id), CKR_DEVICE_REMOVED);
    assert_rv(store_token_save_authorization(bench.store, &bench.token, &bench.token.authorization),
              CKR_DEVICE_REMOVED);
    assert_rv(store_token_save_tries(bench.store, &bench.token, CKU_SO, (struct pin_tries){0}),
              CKR_DEVICE_REMOVED);
    assert_rv(insert_one(&record), CKR_DEVICE_REMOVED);
}

static void an_index_is_loose_exactly_while_no_token_has_it(UNUSED void **state)
{
    sample_token(1, &bench.token);
    note_guard_as_loose(&bench.token);
    assert_int_equal(count_loose(), 1);
    add_token();
    assert_int_equal(sql("SELECT count(*) FROM loose_index"), 0);
    assert_ok(
        store_token_save_authorization(bench.store, &bench.token, &bench.token.authorization));
    assert_int_equal(sql("SELECT count(*) FROM loose_index"), 0);

    assert_ok(store_token_delete(bench.store, bench.token.id));
    struct unowned_index loose;
    assert_ok(store_unowned_index_next(bench.store, 0, &loose));
    assert_int_equal(loose.index, bench.token.authorization.guard.index);
    assert_view_equal(VIEW(loose.admin), VIEW(bench.token.authorization.guard.admin.public_area));
    assert_string_equal(loose.tcti, bench.token.tcti);
    assert_ok(store_unowned_index_remove(bench.store, loose.id));
    assert_int_equal(count_loose(), 0);
}

static void a_token_claims_no_index_of_another_admin_object(UNUSED void **state)
{
    struct token_record other;
    sample_token(1, &other);
    other.authorization.guard.admin.public_area.data[0] ^= 1;
    note_guard_as_loose(&other);
    add_token();
    assert_int_equal(count_loose(), 1);
}

static void an_index_in_use_is_never_offered_as_loose(UNUSED void **state)
{
    note_guard_as_loose(&bench.token);
    assert_int_equal(count_loose(), 0);
}

static void a_damaged_token_is_listed_but_does_not_load(UNUSED void **state)
{
    static const char *const edits[] = {
        "label = printf('%33c', 'x')",
        "label = 'a' || char(0) || 'b'",
        "serial = printf('%17c', 'x')",
        "tcti = printf('%1024c', 'x')",
        "parent_handle = -1",
        "guard_index = 1 << 32",
        "guard_kind = 4",
        "so_salt = zeroblob(31)",
        "user_salt = zeroblob(33)",
        "parent_auth = zeroblob(65)",
        "so_public = zeroblob(705)",
        "root_private = zeroblob(1601)",
    };
    struct token_record token;
    for (size_t i = 0; i < LENGTH(edits); i++) {
        sample_token(2, &token);
        assert_ok(store_token_insert(bench.store, &token, 0, NULL, 0));
        sql("UPDATE token SET %s WHERE slot = 2", edits[i]);

        AUTO(ids) slots = {0};
        assert_ok(store_slots(bench.store, &slots));
        assert_int_equal(slots.size, 2);
        const int64_t damaged = token.id;
        assert_rv(store_token_load(bench.store, 2, &token), CKR_STORE_DAMAGED);
        assert_ok(store_token_load(bench.store, 1, &token));
        assert_ok(store_token_delete(bench.store, damaged));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(a_token_reads_back_as_it_was_written),
        STORE_TEST(pins_and_tries_are_saved),
        STORE_TEST(a_new_token_takes_the_slot_after_the_highest),
        STORE_TEST(a_replaced_token_keeps_its_slot_and_nothing_else),
        STORE_TEST(a_token_is_not_replaced_if_one_of_its_objects_is_refused),
        STORE_TEST(a_deleted_token_leaves_no_row_and_takes_no_change),
        NO_STORE_TEST(an_index_is_loose_exactly_while_no_token_has_it),
        NO_STORE_TEST(a_token_claims_no_index_of_another_admin_object),
        STORE_TEST(an_index_in_use_is_never_offered_as_loose),
        STORE_TEST(a_damaged_token_is_listed_but_does_not_load),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
