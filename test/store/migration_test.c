/* The first write to a store of format 1 in which one token is damaged. */
#include <sys/stat.h>

#include "bench.h"

/* SQLite puts no such value into a STRICT table, so the schema is changed for a moment. */
static void damage_first_token(const char *value)
{
    static const char change[] = "PRAGMA writable_schema = ON; UPDATE sqlite_schema "
                                 "SET sql = replace(sql, '%s', '%s') WHERE name = 'token'";
    sql(change, "so_limit          INTEGER NOT NULL", "so_limit ANY");
    sql("UPDATE token SET so_limit = %s WHERE slot = 1", value);
    sql(change, "so_limit ANY", "so_limit          INTEGER NOT NULL");
}

static void a_mistyped_value_leaves_the_other_tokens_writable(UNUSED void **state)
{
    static const char *const values[] = {"'text'", "x'00'", "1.5", "NULL"};
    AUTO(bytes) frozen = {0};
    read_file(SOURCE_FOLDER "/test/store/format-1/holdfast.sqlite3", &frozen);
    assert_int_equal(mkdir(bench.folder, S_IRWXU), 0);
    for (size_t i = 0; i < LENGTH(values); i++) {
        store_close(TAKE(bench.store));
        write_file(store_file(), VIEW(frozen));
        damage_first_token(values[i]);
        const int64_t objects = sql("SELECT count(*) FROM object");

        assert_ok(store_open(bench.folder, &bench.store));
        assert_ok(store_token_load(bench.store, 2, &bench.token));
        assert_ok(try_load(add_object("new")));
        assert_true(sql("PRAGMA user_version") > 1);

        /* The damaged token is refused, but is all there for whoever mends it. */
        assert_rv(store_token_load(bench.store, 1, &bench.token), CKR_STORE_DAMAGED);
        assert_int_equal(sql("SELECT count(*) FROM object"), objects + 1);
        sql("UPDATE token SET so_limit = 0 WHERE slot = 1");
        assert_ok(store_token_load(bench.store, 1, &bench.token));
        assert_ok(store_check_integrity(bench.store));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        NO_STORE_TEST(a_mistyped_value_leaves_the_other_tokens_writable),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
