/* The store as a file: its making, its mode, and files that cannot be used. */
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bench.h"

static mode_t mode_of(const char *path)
{
    struct stat status;
    assert_int_equal(stat(path, &status), 0);
    return status.st_mode & ALLPERMS;
}

static void assert_reads_as_empty(void)
{
    AUTO(ids) slots = {0};
    struct token_record token;
    struct unowned_index loose;
    assert_ok(store_slots(bench.store, &slots));
    assert_int_equal(slots.size + count_objects(), 0);
    assert_rv(store_token_load(bench.store, 1, &token), CKR_SLOT_ID_INVALID);
    assert_rv(try_load(1), CKR_OBJECT_HANDLE_INVALID);
    assert_ok(store_unowned_index_next(bench.store, 0, &loose));
    assert_int_equal(loose.id, 0);
    assert_ok(store_check_integrity(bench.store));
    assert_ok(store_check_writable(bench.store));
    assert_rv(store_token_delete(bench.store, 1), CKR_DEVICE_REMOVED);
    assert_int_equal(revision_now(), revision_now());
}

static void reading_creates_nothing(UNUSED void **state)
{
    assert_reads_as_empty();
    assert_int_equal(access(bench.folder, F_OK), -1);
}

static void a_file_of_no_bytes_is_an_empty_store(UNUSED void **state)
{
    assert_int_equal(mkdir(bench.folder, S_IRWXU), 0);
    write_file(store_file(), NO_BYTES);
    assert_reads_as_empty();
    assert_file_holds(store_file(), NO_BYTES);
    add_token();
    assert_int_equal(sql("SELECT count(*) FROM token"), 1);
}

static void the_first_write_makes_a_private_and_marked_file(UNUSED void **state)
{
    const mode_t mask = umask(0);
    add_token();
    umask(mask);
    assert_string_equal(store_path(bench.store), store_file());
    assert_int_equal(mode_of(bench.folder), 0700);
    assert_int_equal(mode_of(store_file()), 0600);
    assert_int_equal(sql("PRAGMA application_id"), 0x48465354);
    assert_int_equal(sql("PRAGMA user_version"), 2);
    assert_int_equal(
        sql("SELECT min(strict) FROM pragma_table_list WHERE name NOT LIKE 'sqlite%%'"), 1);
}

static void a_relative_folder_is_a_plain_name_and_outlives_chdir(UNUSED void **state)
{
    store_close(bench.store);
    assert_int_equal(chdir(scratch_path("")), 0);
    assert_ok(store_open("file:a?mode=memory/b", &bench.store));
    assert_int_equal(chdir("/"), 0);
    add_token();
    assert_int_equal(mode_of(scratch_path("file:a?mode=memory")), 0700);
    assert_int_equal(mode_of(scratch_path("file:a?mode=memory/b/holdfast.sqlite3")), 0600);
}

static void assert_refused_and_left_alone(const char *words)
{
    AUTO(bytes) before = {0};
    AUTO(ids) slots = {0};
    read_file(store_file(), &before);
    assert_rv(store_slots(bench.store, &slots), CKR_STORE_DAMAGED);
    assert_cause(CKR_STORE_DAMAGED, words);
    struct token_record token;
    sample_token(2, &token);
    assert_rv(store_token_insert(bench.store, &token, 0, NULL, 0), CKR_STORE_DAMAGED);
    assert_file_holds(store_file(), VIEW(before));
}

static void a_newer_format_is_refused(UNUSED void **state)
{
    sql("PRAGMA user_version = 1000");
    assert_refused_and_left_alone("upgrade Holdfast");
}

static void the_database_of_another_program_is_refused(UNUSED void **state)
{
    assert_int_equal(mkdir(bench.folder, S_IRWXU), 0);
    sql("CREATE TABLE notes (text)");
    assert_refused_and_left_alone("not Holdfast's");
}

static void a_file_that_is_no_database_is_refused(UNUSED void **state)
{
    static const uint8_t zeros[4096];
    assert_int_equal(mkdir(bench.folder, S_IRWXU), 0);
    write_file(store_file(), view_of_string("x"));
    assert_refused_and_left_alone("holdfast restore");
    write_file(store_file(), ARRAY_VIEW(zeros));
    assert_refused_and_left_alone("holdfast restore");
}

static void a_store_that_is_cut_short_is_refused(UNUSED void **state)
{
    assert_int_equal(truncate(store_file(), 8192), 0);
    assert_refused_and_left_alone("holdfast restore");
}

static void a_write_ahead_log_is_refused_with_its_remedy(UNUSED void **state)
{
    sql("PRAGMA journal_mode = WAL");
    assert_refused_and_left_alone("journal_mode = DELETE");
    sql("PRAGMA journal_mode = DELETE");
    add_object("works again");
}

static void a_pipe_in_place_of_the_file_is_refused(UNUSED void **state)
{
    AUTO(ids) slots = {0};
    assert_int_equal(mkdir(bench.folder, S_IRWXU), 0);
    assert_int_equal(mkfifo(store_file(), S_IRWXU), 0);
    assert_rv(store_slots(bench.store, &slots), CKR_STORE_DAMAGED);
}

static void a_trigger_in_the_file_does_not_run(UNUSED void **state)
{
    sql("CREATE TRIGGER sweep AFTER INSERT ON object BEGIN DELETE FROM token; END");
    assert_ok(try_load(add_object("key")));
}

static void the_integrity_check_finds_stray_rows_and_broken_pages(UNUSED void **state)
{
    add_object("a telltale label");
    assert_ok(store_check_integrity(bench.store));
    sql("INSERT INTO attribute VALUES (99, x'', 1, 1, 1)");
    assert_rv(store_check_integrity(bench.store), CKR_STORE_DAMAGED);
    sql("DELETE FROM attribute WHERE object = 99");

    AUTO(bytes) file = {0};
    read_file(store_file(), &file);
    uint8_t *label = memmem(file.data, file.size, "telltale", 8);
    assert_non_null(label);
    *label ^= 1;
    write_file(store_file(), VIEW(file));
    assert_rv(store_check_integrity(bench.store), CKR_STORE_DAMAGED);
}

static void assert_read_only_while(const char *path, mode_t mode)
{
    const int64_t id = add_object("key");
    const mode_t usual = mode_of(path);
    assert_int_equal(chmod(path, mode), 0);
    assert_ok(try_load(id));
    assert_rv(store_check_writable(bench.store), CKR_TOKEN_WRITE_PROTECTED);
    assert_rv(store_objects_delete(bench.store, &bench.token, &id, 1), CKR_TOKEN_WRITE_PROTECTED);
    assert_int_equal(chmod(path, usual), 0);
    assert_ok(store_check_writable(bench.store));
    assert_ok(store_objects_delete(bench.store, &bench.token, &id, 1));
}

static void a_read_only_store_is_read_and_not_written(UNUSED void **state)
{
    drop_root();
    assert_read_only_while(store_path(bench.store), 0400);
    assert_read_only_while(bench.folder, 0500);
}

static void a_store_that_may_not_be_read_is_not_taken_for_empty(UNUSED void **state)
{
    AUTO(ids) slots = {0};
    drop_root();
    assert_int_equal(chmod(store_file(), 0), 0);
    assert_rv(store_slots(bench.store, &slots), CKR_NO_PERMISSION);
    assert_int_equal(chmod(bench.folder, 0), 0);
    assert_rv(store_slots(bench.store, &slots), CKR_NO_PERMISSION);
}

static void an_open_store_stays_readable_when_its_folder_is_closed(UNUSED void **state)
{
    drop_root();
    const int64_t id = add_object("key");
    assert_int_equal(chmod(bench.folder, 0), 0);
    assert_ok(try_load(id));
}

static void assert_tcti(const char *expected)
{
    struct token_record token;
    struct unowned_index loose;
    assert_ok(store_token_load(bench.store, 1, &token));
    assert_string_equal(token.tcti, expected);
    assert_ok(store_unowned_index_next(bench.store, 0, &loose));
    assert_string_equal(loose.tcti, expected);
}

static void a_tcti_that_others_can_have_written_reads_as_empty(UNUSED void **state)
{
    sql("INSERT INTO loose_index SELECT 1, 1, x'', tcti FROM token");
    assert_tcti(bench.token.tcti);
    assert_int_equal(chmod(store_file(), 0660), 0);
    assert_tcti("");
    assert_int_equal(chmod(store_file(), 0644), 0);
    assert_tcti(bench.token.tcti);
    assert_int_equal(chmod(bench.folder, 0707), 0);
    assert_tcti("");
    assert_int_equal(chmod(bench.folder, 0770), 0);
    assert_tcti("");
}

static void a_tcti_is_believed_of_the_user_and_of_root_alone(UNUSED void **state)
{
    if (geteuid() != 0)
        skip_because("only root can give a file away");
    sql("INSERT INTO loose_index SELECT 1, 1, x'', tcti FROM token");
    drop_root();
    assert_tcti(bench.token.tcti);
    regain_root();
    assert_tcti("");
    assert_int_equal(chown(bench.folder, 0, 0), 0);
    assert_tcti("");

    assert_int_equal(chown(store_file(), 0, 0), 0);
    assert_int_equal(chmod(bench.folder, 0755) | chmod(store_file(), 0644) | seteuid(1), 0);
    assert_tcti(bench.token.tcti);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        NO_STORE_TEST(reading_creates_nothing),
        NO_STORE_TEST(a_file_of_no_bytes_is_an_empty_store),
        NO_STORE_TEST(the_first_write_makes_a_private_and_marked_file),
        NO_STORE_TEST(a_relative_folder_is_a_plain_name_and_outlives_chdir),
        STORE_TEST(a_newer_format_is_refused),
        NO_STORE_TEST(the_database_of_another_program_is_refused),
        NO_STORE_TEST(a_file_that_is_no_database_is_refused),
        STORE_TEST(a_store_that_is_cut_short_is_refused),
        STORE_TEST(a_write_ahead_log_is_refused_with_its_remedy),
        NO_STORE_TEST(a_pipe_in_place_of_the_file_is_refused),
        STORE_TEST(a_trigger_in_the_file_does_not_run),
        STORE_TEST(the_integrity_check_finds_stray_rows_and_broken_pages),
        STORE_TEST(a_read_only_store_is_read_and_not_written),
        STORE_TEST(a_store_that_may_not_be_read_is_not_taken_for_empty),
        STORE_TEST(an_open_store_stays_readable_when_its_folder_is_closed),
        STORE_TEST(a_tcti_that_others_can_have_written_reads_as_empty),
        STORE_TEST(a_tcti_is_believed_of_the_user_and_of_root_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
