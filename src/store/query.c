#include "store/query.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "store/errors.h"

struct query query_of(struct store *store, const char *sql)
{
    struct query query = {.store = store};
    query.rv = database_prepare(store, sql, &query.statement);
    return query;
}

void query_clear(struct query *query)
{
    if (!query->statement)
        return;
    sqlite3_reset(query->statement);
    sqlite3_clear_bindings(TAKE(query->statement));
}

static void keep_result(struct query *query, int code)
{
    query->rv = sqlite_result(query->store, code);
}

void query_bind_integer(struct query *query, int64_t integer)
{
    if (query->rv == CKR_OK)
        keep_result(query, sqlite3_bind_int64(query->statement, ++query->bound, integer));
}

void query_bind_blob(struct query *query, struct view content)
{
    /* SQLite takes a null pointer for NULL, not for an empty value. */
    const void *data = content.size > 0 ? (const void *)content.data : "";
    if (query->rv == CKR_OK)
        keep_result(query, sqlite3_bind_blob64(query->statement, ++query->bound, data, content.size,
                                               SQLITE_STATIC));
}

void query_bind_text(struct query *query, const char *text)
{
    if (query->rv == CKR_OK)
        keep_result(query,
                    sqlite3_bind_text(query->statement, ++query->bound, text, -1, SQLITE_STATIC));
}

void query_bind_null(struct query *query)
{
    if (query->rv == CKR_OK)
        keep_result(query, sqlite3_bind_null(query->statement, ++query->bound));
}

CK_RV query_next(struct query *query, bool *found)
{
    *found = false;
    TRY(query->rv);
    errno = 0;
    const int code = sqlite3_step(query->statement);
    keep_result(query, code);
    query->read = 0;
    *found = code == SQLITE_ROW;
    return query->rv;
}

CK_RV query_run(struct query *query)
{
    bool found = false;
    return query_next(query, &found);
}

CK_RV query_once(struct store *store, const char *sql)
{
    AUTO(query) query = query_of(store, sql);
    return query_run(&query);
}

bool query_changed(const struct query *query)
{
    return sqlite3_changes(query->store->database) > 0;
}

void ids_clear(struct ids *ids)
{
    free(ids->items);
    *ids = (struct ids){0};
}

static CK_RV ids_append(struct ids *ids, int64_t id)
{
    if (ids->size == ids->capacity) {
        const size_t capacity = ids->capacity ? 2 * ids->capacity : 16;
        int64_t *items = reallocarray(ids->items, capacity, sizeof *items);
        if (!items)
            return CKR_HOST_MEMORY;
        ids->items = items;
        ids->capacity = capacity;
    }
    ids->items[ids->size++] = id;
    return CKR_OK;
}

CK_RV query_ids(struct query *query, struct ids *out)
{
    AUTO(ids) ids = {0};
    bool found = false;
    TRY(query_next(query, &found));
    while (found) {
        /* A damaged index can repeat itself, and callers rely on the order. */
        const int64_t last = ids.size > 0 ? ids.items[ids.size - 1] : 0;
        const int64_t id = query_integer(query, INT64_MIN, INT64_MAX);
        if (id > last)
            TRY(ids_append(&ids, id));
        TRY(query_next(query, &found));
    }
    ids_clear(out);
    *out = ids;
    ids = (struct ids){0};
    return CKR_OK;
}

static void reject_column(struct query *query, int column)
{
    if (query->rv != CKR_OK)
        return;
    const char *name = sqlite3_column_name(query->statement, column);
    char why[96];
    snprintf(why, sizeof why, "a row's %s cannot be right", name ? name : "value");
    query->rv = store_damaged(query->store, why);
}

int64_t query_integer(struct query *query, int64_t least, int64_t most)
{
    const int column = query->read++;
    if (sqlite3_column_type(query->statement, column) == SQLITE_INTEGER) {
        const int64_t integer = sqlite3_column_int64(query->statement, column);
        if (integer >= least && integer <= most)
            return integer;
    }
    reject_column(query, column);
    return least;
}

static struct view read_string(struct query *query, int type, size_t least, size_t most)
{
    const int column = query->read++;
    if (sqlite3_column_type(query->statement, column) == type) {
        const void *data = sqlite3_column_blob(query->statement, column);
        const size_t size = (size_t)sqlite3_column_bytes(query->statement, column);
        if (!data && size > 0)
            query->rv = CKR_HOST_MEMORY;
        else if (size >= least && size <= most)
            return view_of(data, size);
    }
    reject_column(query, column);
    return NO_BYTES;
}

struct view query_blob(struct query *query, size_t least, size_t most)
{
    return read_string(query, SQLITE_BLOB, least, most);
}

struct view query_text(struct query *query, size_t most)
{
    const struct view text = read_string(query, SQLITE_TEXT, 0, most);
    if (text.size == 0 || !memchr(text.data, '\0', text.size))
        return text;
    reject_column(query, query->read - 1);
    return NO_BYTES;
}

bool query_skip_null(struct query *query)
{
    if (sqlite3_column_type(query->statement, query->read) != SQLITE_NULL)
        return false;
    query->read++;
    return true;
}

CK_RV query_result(const struct query *query)
{
    return query->rv;
}
