/* Deaths and a full disk while the store's file is made or restored. */
#include <unistd.h>

#include "fault_injection.h"
#include "support/snapshot.h"

static struct bytes backup;
static struct bytes replaced;

static void open_store(void)
{
    assert_ok(store_open(bench.folder, &bench.store));
}

static void close_store(void)
{
    store_close(TAKE(bench.store));
}

static CK_RV first_write(void)
{
    AUTO(object_record) object = {0};
    sample_object("first", &object);
    sample_token(1, &bench.token);
    open_store();
    return store_token_insert(bench.store, &bench.token, 0, (struct object_record *[]){&object}, 1);
}

static bool has_first_token(void)
{
    open_store();
    assert_ok(store_check_integrity(bench.store));
    const CK_RV rv = store_token_load(bench.store, 1, &bench.token);
    if (rv == CKR_OK)
        assert_int_equal(count_objects(), 1);
    else
        assert_rv(rv, CKR_SLOT_ID_INVALID);
    add_token();
    close_store();
    return rv == CKR_OK;
}

static void the_first_write_is_whole_or_absent(UNUSED void **state)
{
    close_store();
    assert_survives_mishaps((struct scenario){.act = first_write, .happened = has_first_token});
}

static CK_RV restore(void)
{
    OWNED(store) snapshot = NULL;
    char kept[PATH_MAX];
    open_store();
    TRY(snapshot_of_image(VIEW(backup), &snapshot));
    return store_restore(bench.store, snapshot, kept);
}

static bool is_restored(void)
{
    open_store();
    assert_ok(store_check_integrity(bench.store));
    const size_t objects = count_objects();
    close_store();
    assert_in_range(objects, 1, 2);
    const char *kept = scratch_path("store/replaced-1.sqlite3");
    if (objects == 1 || access(kept, F_OK) == 0)
        assert_file_holds(kept, VIEW(replaced));
    return objects == 1;
}

static void a_restore_is_whole_or_absent_and_loses_nothing(UNUSED void **state)
{
    add_object("early");
    read_file(store_file(), &backup);
    add_object("late");
    read_file(store_file(), &replaced);
    close_store();
    assert_survives_mishaps((struct scenario){.act = restore, .happened = is_restored});
    bytes_clear(&backup);
    bytes_clear(&replaced);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        NO_STORE_TEST(the_first_write_is_whole_or_absent),
        STORE_TEST(a_restore_is_whole_or_absent_and_loses_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
