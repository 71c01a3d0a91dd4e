/* One store shared by threads and processes. */
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>
#include <utime.h>

#include "bench.h"

enum {
    WRITERS = 4,
    ROUNDS = 20,
};

/* No assertions: cmocka's work only in the first thread of the first process. */
static CK_RV write_and_read(struct store *store)
{
    for (int i = 0; i < ROUNDS; i++) {
        AUTO(object_record) record = {0};
        AUTO(object_record) found = {0};
        uint64_t before = 0;
        uint64_t after = 0;
        TRY(store_revision(store, &before));
        TRY(store_objects_insert(store, &bench.token, (struct object_record *[]){&record}, 1));
        TRY(store_object_load(store, bench.token.id, record.id, &found, &after));
        if (after == before)
            return CKR_FUNCTION_FAILED;
    }
    return CKR_OK;
}

static void *writer(void *result)
{
    *(CK_RV *)result = write_and_read(bench.store);
    return NULL;
}

/* As a forked server does: closes what it inherited, and opens the store anew. */
static pid_t fork_writer(void)
{
    const pid_t child = fork();
    assert_true(child >= 0);
    if (child > 0)
        return child;
    store_close(bench.store);
    _exit(store_open(bench.folder, &bench.store) != CKR_OK ||
          write_and_read(bench.store) != CKR_OK);
}

static void threads_and_children_forked_among_them_lose_no_write(UNUSED void **state)
{
    pthread_t threads[WRITERS];
    pid_t children[WRITERS];
    CK_RV results[WRITERS];
    for (size_t i = 0; i < WRITERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, writer, &results[i]), 0);
    for (size_t i = 0; i < WRITERS; i++)
        children[i] = fork_writer();
    for (size_t i = 0; i < WRITERS; i++) {
        assert_int_equal(pthread_join(threads[i], NULL), 0);
        assert_ok(results[i]);
        assert_int_equal(child_wait(children[i]), 0);
    }
    assert_int_equal(count_objects(), 2 * WRITERS * ROUNDS);
    assert_ok(store_check_integrity(bench.store));
}

static void the_stamp_changes_with_commits_alone(UNUSED void **state)
{
    const int64_t id = add_object("key");
    const uint64_t first = revision_now();
    AUTO(object_record) record = {0};
    uint64_t read_under = 0;
    assert_ok(store_object_load(bench.store, bench.token.id, id, &record, &read_under));
    assert_rv(store_objects_delete(bench.store, &bench.token, (int64_t[]){id, 99}, 2),
              CKR_OBJECT_HANDLE_INVALID);
    assert_int_equal(read_under, first);
    assert_int_equal(revision_now(), first);

    assert_int_equal(child_wait(fork_writer()), 0);
    assert_int_not_equal(revision_now(), first);
}

static void reads_join_a_reading_and_a_write_is_refused_in_it(UNUSED void **state)
{
    const int64_t id = add_object("key");
    const uint64_t revision = revision_now();
    struct store_reading reading = {0};
    assert_ok(store_begin_reading(bench.store, &reading));
    const CK_RV loaded = try_load(id);
    const CK_RV deleted = store_objects_delete(bench.store, &bench.token, &id, 1);
    const uint64_t within = revision_now();
    store_reading_clear(&reading);

    assert_ok(loaded);
    assert_rv(deleted, CKR_FUNCTION_FAILED);
    assert_int_equal(within, revision);
    assert_int_equal(child_wait(fork_writer()), 0);
}

static void a_store_that_appears_or_goes_is_noticed(UNUSED void **state)
{
    const uint64_t absent = revision_now();
    OWNED(store) other = NULL;
    assert_ok(store_open(bench.folder, &other));
    sample_token(1, &bench.token);
    assert_ok(store_token_insert(other, &bench.token, 0, NULL, 0));
    const uint64_t present = revision_now();
    assert_int_not_equal(present, absent);
    assert_ok(store_token_load(bench.store, 1, &bench.token));

    scratch_remove(bench.folder);
    assert_int_not_equal(revision_now(), present);
    assert_rv(store_token_load(bench.store, 1, &bench.token), CKR_SLOT_ID_INVALID);
}

static void another_file_with_the_same_change_counter_is_noticed(UNUSED void **state)
{
    AUTO(bytes) start = {0};
    AUTO(bytes) one_way = {0};
    read_file(store_file(), &start);
    const int64_t id = add_object("key");
    read_file(store_file(), &one_way);
    write_file(store_file(), VIEW(start));
    sql("UPDATE token SET label = 'another way'");
    /* All this can happen within one tick of the file system's clock, as no person's copy does. */
    assert_int_equal(utime(store_file(), &(struct utimbuf){1, 1}), 0);
    assert_rv(try_load(id), CKR_OBJECT_HANDLE_INVALID);
    const uint64_t before = revision_now();

    write_file(scratch_path("incoming"), VIEW(one_way));
    assert_int_equal(rename(scratch_path("incoming"), store_file()), 0);
    assert_int_not_equal(revision_now(), before);
    assert_ok(try_load(id));
}

static void *take_turns(void *inside)
{
    for (int i = 0; i < ROUNDS; i++) {
        AUTO(store_lock) lock = {0};
        if (store_lock_take(bench.store, &lock) != CKR_OK ||
            atomic_fetch_add((atomic_int *)inside, 1) != 0)
            return inside;
        sched_yield();
        atomic_fetch_sub((atomic_int *)inside, 1);
    }
    return NULL;
}

static void one_thread_at_a_time_has_the_turn(UNUSED void **state)
{
    atomic_int inside = 0;
    pthread_t threads[WRITERS];
    for (size_t i = 0; i < WRITERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, take_turns, &inside), 0);
    for (size_t i = 0; i < WRITERS; i++) {
        void *failed = NULL;
        assert_int_equal(pthread_join(threads[i], &failed), 0);
        assert_null(failed);
    }
}

static void a_turn_ends_although_a_child_has_its_descriptor(UNUSED void **state)
{
    struct store_lock lock = {0};
    assert_ok(store_lock_take(bench.store, &lock));
    const int inherited = dup(lock.descriptor);
    const int folder = open(bench.folder, O_RDONLY | O_CLOEXEC);
    assert_int_equal(flock(folder, LOCK_EX | LOCK_NB), -1);
    store_lock_clear(&lock);
    assert_int_equal(flock(folder, LOCK_EX | LOCK_NB), 0);
    close(folder);
    close(inherited);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(threads_and_children_forked_among_them_lose_no_write),
        STORE_TEST(the_stamp_changes_with_commits_alone),
        STORE_TEST(reads_join_a_reading_and_a_write_is_refused_in_it),
        NO_STORE_TEST(a_store_that_appears_or_goes_is_noticed),
        STORE_TEST(another_file_with_the_same_change_counter_is_noticed),
        NO_STORE_TEST(one_thread_at_a_time_has_the_turn),
        NO_STORE_TEST(a_turn_ends_although_a_child_has_its_descriptor),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
