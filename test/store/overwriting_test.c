/* What is left on the disk of rows that are gone. This program has its own unlink() and syncs. */
#include <fcntl.h>
#include <sqlite3.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bench.h"
#include "store/objects.h"

enum {
    MAGIC_SIZE = 8
};

/* The journal as a power cut would leave it, which is as it was at its last sync. */
static struct bytes synced;
static size_t journals_deleted;
static bool keeps_journal;

static const char *journal(void)
{
    return scratch_path("store/holdfast.sqlite3-journal");
}

static bool is_blank(struct view content)
{
    return view_trim_zeros(content).size == 0;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

int fdatasync(int descriptor)
{
    struct stat file;
    struct stat named;
    if (fstat(descriptor, &file) != 0 || stat(journal(), &named) != 0 ||
        file.st_ino != named.st_ino)
        return 0;
    AUTO(bytes) now = {0};
    read_file(journal(), &now);
    /* The disk may take writes in any order, so none to a page may come with that to the magic. */
    if (synced.size > 0 && synced.data[0] != 0 && now.data[0] == 0)
        assert_true(
            view_equal(view_after(VIEW(now), MAGIC_SIZE), view_after(VIEW(synced), MAGIC_SIZE)));
    bytes_move(&synced, &now);
    return 0;
}

int fsync(int descriptor)
{
    return fdatasync(descriptor);
}

int unlink(const char *path)
{
    struct stat file;
    if (strcmp(path, journal()) == 0 && stat(path, &file) == 0 && file.st_nlink == 1) {
        assert_int_equal(synced.size, file.st_size);
        assert_true(is_blank(VIEW(synced)));
        bytes_clear(&synced);
        journals_deleted++;
        if (keeps_journal)
            return -1;
    }
    return unlinkat(AT_FDCWD, path, 0);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

static void delete_object(int64_t id)
{
    assert_ok(store_objects_delete(bench.store, &bench.token, &id, 1));
}

static void the_journal_is_blank_on_the_disk_before_it_goes(UNUSED void **state)
{
    const int64_t ids[] = {add_object("a"), add_object("b"), INT64_MAX};
    journals_deleted = 0;
    delete_object(ids[0]);
    assert_int_equal(journals_deleted, 1);

    /* This deletes one object, and then rolls back. */
    assert_rv(store_objects_delete(bench.store, &bench.token, ids + 1, 2),
              CKR_OBJECT_HANDLE_INVALID);
    assert_int_equal(journals_deleted, 2);
    assert_int_equal(count_objects(), 1);
}

static void a_journal_that_a_crash_left_half_blank_goes_at_the_next_write(UNUSED void **state)
{
    AUTO(bytes) left = {0};
    assert_ok(bytes_resize(&left, 200001));
    memset(left.data + MAGIC_SIZE, 'x', left.size - MAGIC_SIZE);
    write_file(journal(), VIEW(left));
    journals_deleted = 0;
    add_object("a");
    assert_int_equal(journals_deleted, 1);
}

static void a_change_stands_if_its_blank_journal_cannot_be_deleted(UNUSED void **state)
{
    keeps_journal = true;
    add_object("a");
    keeps_journal = false;
    assert_int_equal(access(journal(), F_OK), 0);
    assert_int_equal(sql("SELECT count(*) FROM object"), 1);
}

static void a_journal_with_a_second_name_is_left_whole(UNUSED void **state)
{
    write_file(journal(), view_of("", 1));
    assert_int_equal(link(journal(), scratch_path("store/copy")), 0);
    add_object("a");
    AUTO(bytes) copy = {0};
    read_file(scratch_path("store/copy"), &copy);
    assert_int_not_equal(copy.data[0], 0);
    bytes_clear(&synced);
}

static int64_t add_marked_object(uint32_t number, size_t size)
{
    AUTO(object_record) record = {0};
    char mark[16];
    snprintf(mark, sizeof mark, "<%06u>", number);
    sample_object("key", &record);
    while (record.sealed_value.size < size)
        assert_ok(bytes_append(&record.sealed_value, view_of_string(mark)));
    assert_ok(insert_one(&record));
    return record.id;
}

/* Rows of mixed sizes come and go, so that SQLite moves the others from page to page. */
static void a_deleted_row_leaves_no_copy_where_it_once_was(UNUSED void **state)
{
    enum {
        PLACES = 40,
        ROUNDS = 1500
    };
    int64_t ids[PLACES] = {0};
    uint32_t numbers[PLACES] = {0};
    uint32_t seed = 1;
    for (uint32_t round = 0; round < ROUNDS; round++) {
        seed = (uint32_t)((uint64_t)seed * 48271 % INT32_MAX);
        const size_t at = seed % PLACES;
        if (ids[at] != 0) {
            AUTO(bytes) file = {0};
            char mark[16];
            delete_object(ids[at]);
            read_file(store_file(), &file);
            snprintf(mark, sizeof mark, "<%06u>", numbers[at]);
            assert_null(memmem(file.data, file.size, mark, strlen(mark)));
        }
        ids[at] = add_marked_object(round, 20 + seed / PLACES % 700);
        numbers[at] = round;
    }
    assert_ok(store_check_integrity(bench.store));
    for (size_t at = 0; at < PLACES; at++)
        assert_ok(try_load(ids[at]));
}

static void other_users_of_sqlite_see_no_change(UNUSED void **state)
{
    add_object("a");
    assert_string_equal(sqlite3_vfs_find(NULL)->zName, "unix");
    assert_null(sqlite3_vfs_find("holdfast"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(the_journal_is_blank_on_the_disk_before_it_goes),
        STORE_TEST(a_journal_that_a_crash_left_half_blank_goes_at_the_next_write),
        STORE_TEST(a_change_stands_if_its_blank_journal_cannot_be_deleted),
        STORE_TEST(a_journal_with_a_second_name_is_left_whole),
        STORE_TEST(a_deleted_row_leaves_no_copy_where_it_once_was),
        STORE_TEST(other_users_of_sqlite_see_no_change),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
