/* Statements, with their values bound and read by type. Private to this folder. */
#pragma once

#include "store/database.h"

/*
 * One run of a statement, within a transaction. Parameters are bound and columns are read from left
 * to right. The first failure is kept, and query_next() or query_result() gives it.
 */
struct query {
    struct store *store;
    sqlite3_stmt *statement;
    int bound;
    int read;
    CK_RV rv;
};

/* `sql` is a constant. Keep the result in an AUTO(query). */
struct query query_of(struct store *store, const char *sql);
void query_clear(struct query *query);

/* What is bound is not copied, and must outlast the query. */
void query_bind_integer(struct query *query, int64_t integer);
void query_bind_blob(struct query *query, struct view content);
void query_bind_text(struct query *query, const char *text);
void query_bind_null(struct query *query);

MUST_USE CK_RV query_next(struct query *query, bool *found);
MUST_USE CK_RV query_run(struct query *query);
MUST_USE CK_RV query_once(struct store *store, const char *sql);

/* Whether the statement that has just run changed a row. */
bool query_changed(const struct query *query);

/* Replaces `out` with the first column of every row. */
MUST_USE CK_RV query_ids(struct query *query, struct ids *out);

/* A value of another type or out of range fails the query, and reads as `least` or as empty. */
int64_t query_integer(struct query *query, int64_t least, int64_t most);
struct view query_blob(struct query *query, size_t least, size_t most); /* until the next row */
struct view query_text(struct query *query, size_t most);               /* with no NUL in it */

/* Passes over the next column if it is NULL. */
bool query_skip_null(struct query *query);

MUST_USE CK_RV query_result(const struct query *query);
