#include "store/backup/backup.h"

#include <sys/stat.h>

#include "bench.h"
#include "support/snapshot.h"

static void restore(struct view image, char kept[PATH_MAX])
{
    OWNED(store) snapshot = NULL;
    OWNED(store) target = NULL;
    assert_ok(snapshot_of_image(image, &snapshot));
    assert_ok(store_open(bench.folder, &target));
    assert_ok(store_restore(target, snapshot, kept));
    assert_ok(store_check_integrity(target));
}

static void a_restore_is_seen_at_once_and_keeps_what_it_replaced(UNUSED void **state)
{
    AUTO(bytes) image = {0};
    AUTO(bytes) replaced = {0};
    const int64_t early = add_object("early");
    read_file(store_file(), &image);
    const int64_t late = add_object("late");
    assert_ok(store_objects_delete(bench.store, &bench.token, &early, 1));
    read_file(store_file(), &replaced);
    const uint64_t revision = revision_now();

    char kept[PATH_MAX];
    restore(VIEW(image), kept);
    assert_int_not_equal(revision_now(), revision);
    assert_ok(try_load(early));
    assert_rv(try_load(late), CKR_OBJECT_HANDLE_INVALID);

    char kept_next[PATH_MAX];
    restore(VIEW(image), kept_next);
    assert_string_not_equal(kept_next, kept);
    assert_file_holds(kept, VIEW(replaced));
}

static void ids_are_not_reused_after_a_restore(UNUSED void **state)
{
    AUTO(bytes) image = {0};
    read_file(store_file(), &image);
    add_token();
    const int64_t token = bench.token.id;
    const int64_t object = add_object("late");
    char kept[PATH_MAX];
    restore(VIEW(image), kept);
    add_token();
    assert_true(bench.token.id > token && add_object("later") > object);
}

static void a_write_that_a_restore_overtakes_reaches_no_other_token(UNUSED void **state)
{
    AUTO(object_record) record = {0};
    AUTO(bytes) before = {0};
    struct object_record *const records[] = {&record};
    sample_object("key", &record);
    assert_ok(insert_one(&record));
    /* As in the backup of another store, whose ids start from 1 too. */
    sql("UPDATE token SET serial = 'ffffffffffffffff'");
    read_file(store_file(), &before);

    const struct token_record *token = &bench.token;
    assert_rv(store_objects_update(bench.store, token, records, 1), CKR_ROW_CHANGED);
    assert_rv(store_objects_delete(bench.store, token, &record.id, 1), CKR_OBJECT_HANDLE_INVALID);
    assert_rv(store_objects_insert(bench.store, token, records, 1), CKR_DEVICE_REMOVED);
    assert_rv(store_token_save_authorization(bench.store, token, &token->authorization),
              CKR_DEVICE_REMOVED);
    assert_rv(store_token_save_tries(bench.store, token, CKU_USER, (struct pin_tries){1, 2}),
              CKR_DEVICE_REMOVED);
    assert_file_holds(store_file(), VIEW(before));
}

static void a_backup_brings_no_unowned_index_and_so_no_unseen_tcti(UNUSED void **state)
{
    AUTO(bytes) image = {0};
    struct unowned_index loose = {.index = 0x01800001, .tcti = "cmd:false"};
    assert_ok(store_unowned_index_add(bench.store, &loose));
    read_file(store_file(), &image);
    char kept[PATH_MAX];
    restore(VIEW(image), kept);
    assert_ok(store_unowned_index_next(bench.store, 0, &loose));
    assert_int_equal(loose.id, 0);
}

static void a_lost_store_is_restored(UNUSED void **state)
{
    AUTO(bytes) image = {0};
    const int64_t id = add_object("key");
    read_file(store_file(), &image);
    scratch_remove(bench.folder);
    char kept[PATH_MAX];
    restore(VIEW(image), kept);
    assert_string_equal(kept, "");
    assert_ok(try_load(id));
    struct stat status;
    assert_int_equal(stat(store_file(), &status), 0);
    assert_int_equal(status.st_mode & ALLPERMS, 0600);
}

static void a_store_is_restored_whichever_page_is_damaged(UNUSED void **state)
{
    AUTO(bytes) image = {0};
    const int64_t id = add_object("key");
    read_file(store_file(), &image);
    const size_t page = (size_t)sql("PRAGMA page_size");
    for (size_t at = 0; at < image.size; at += page) {
        AUTO(bytes) damaged = {0};
        assert_ok(bytes_set(&damaged, VIEW(image)));
        memset(damaged.data + at, 0x5a, page);
        write_file(store_file(), VIEW(damaged));
        char kept[PATH_MAX];
        restore(VIEW(image), kept);
        assert_file_holds(kept, VIEW(damaged));
        assert_ok(try_load(id));
    }
}

static void a_damaged_or_newer_backup_does_not_open(UNUSED void **state)
{
    AUTO(bytes) image = {0};
    struct store *snapshot = NULL;
    read_file(store_file(), &image);
    assert_rv(snapshot_of_image(NO_BYTES, &snapshot), CKR_STORE_DAMAGED);
    assert_rv(snapshot_of_image(view_of_string("a shopping list"), &snapshot), CKR_STORE_DAMAGED);
    assert_rv(snapshot_of_image(view_of(image.data, image.size / 2), &snapshot), CKR_STORE_DAMAGED);
    assert_rv(snapshot_of_image(view_of(image.data, image.size - 1), &snapshot), CKR_STORE_DAMAGED);
    assert_cause(CKR_STORE_DAMAGED, "the backup is damaged");

    sql("PRAGMA user_version = 1000");
    read_file(store_file(), &image);
    assert_rv(snapshot_of_image(VIEW(image), &snapshot), CKR_STORE_DAMAGED);
    assert_cause(CKR_STORE_DAMAGED, "upgrade Holdfast");
}

static void a_snapshot_never_replaces_a_file(UNUSED void **state)
{
    const char *path = scratch_path("snapshot");
    AUTO(bytes) image = {0};
    OWNED(store) first = NULL;
    OWNED(store) second = NULL;
    read_file(store_file(), &image);
    assert_ok(store_take_snapshot(bench.store, &first));
    add_object("late");
    assert_ok(store_take_snapshot(bench.store, &second));
    assert_ok(store_write_snapshot(first, path));
    assert_rv(store_write_snapshot(second, path), CKR_FUNCTION_FAILED);
    assert_file_holds(path, VIEW(image));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(a_restore_is_seen_at_once_and_keeps_what_it_replaced),
        STORE_TEST(ids_are_not_reused_after_a_restore),
        STORE_TEST(a_write_that_a_restore_overtakes_reaches_no_other_token),
        STORE_TEST(a_backup_brings_no_unowned_index_and_so_no_unseen_tcti),
        STORE_TEST(a_lost_store_is_restored),
        STORE_TEST(a_store_is_restored_whichever_page_is_damaged),
        STORE_TEST(a_damaged_or_newer_backup_does_not_open),
        STORE_TEST(a_snapshot_never_replaces_a_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
