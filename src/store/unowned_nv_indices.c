/* The NV indices that may be in the TPM while no token has them. */
#include "store/fields.h"
#include "store/rows.h"

static CK_RV run_for_guard(struct store *store, const char *sql, int64_t token)
{
    AUTO(query) query = query_of(store, sql);
    query_bind_integer(&query, token);
    query_bind_integer(&query, GUARD_INDEX);
    return query_run(&query);
}

/* The admin object tells this guard from another TPM's that has the same number. */
CK_RV unowned_rows_claim(struct store *store, int64_t token)
{
    return run_for_guard(store,
                         "DELETE FROM loose_index WHERE (nv_index, admin_public) IN (SELECT "
                         "guard_index, admin_public FROM token WHERE id = ? AND guard_kind = ?)",
                         token);
}

CK_RV unowned_rows_release(struct store *store, int64_t token)
{
    return run_for_guard(
        store,
        "INSERT INTO loose_index (nv_index, admin_public, tcti) SELECT "
        "guard_index, admin_public, tcti FROM token WHERE id = ? AND guard_kind = ?",
        token);
}

CK_RV store_unowned_index_add(struct store *store, struct unowned_index *unowned)
{
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_CREATE, &transaction));
    AUTO(query) query =
        query_of(store, "INSERT INTO loose_index (nv_index, admin_public, tcti) VALUES (?, ?, ?)");
    field_bind_u32(&query, &unowned->index);
    field_bind_public(&query, &unowned->admin);
    query_bind_text(&query, unowned->tcti);
    TRY(query_run(&query));
    const int64_t id = sqlite3_last_insert_rowid(store->database);
    TRY(transaction_commit(&transaction));
    unowned->id = id;
    return CKR_OK;
}

/* A damaged row must not stand in the way of every new token, so it does not fail the query. */
static bool read_unowned(struct query row, struct unowned_index *out)
{
    struct unowned_index unowned = {.id = query_integer(&row, 1, INT64_MAX)};
    field_read_u32(&row, &unowned.index);
    field_read_public(&row, &unowned.admin);
    field_read_tcti(&row, unowned.tcti);
    if (query_result(&row) != CKR_OK) {
        failure_forget();
        return false;
    }
    *out = unowned;
    return true;
}

CK_RV store_unowned_index_next(struct store *store, int64_t after, struct unowned_index *out)
{
    /* Whatever the list says, an index that guards a token is never offered for freeing. */
    static const char sql[] =
        "SELECT id, nv_index, admin_public, tcti FROM loose_index AS loose WHERE id > ? "
        "AND NOT EXISTS (SELECT 1 FROM token WHERE guard_kind = ? AND guard_index = nv_index "
        "AND token.admin_public = loose.admin_public) ORDER BY id";

    *out = (struct unowned_index){0};
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_READ, &transaction));
    if (transaction.empty)
        return CKR_OK;
    AUTO(query) query = query_of(store, sql);
    query_bind_integer(&query, after);
    query_bind_integer(&query, GUARD_INDEX);
    for (;;) {
        bool found = false;
        TRY(query_next(&query, &found));
        if (!found || read_unowned(query, out))
            return CKR_OK;
    }
}

CK_RV store_unowned_index_remove(struct store *store, int64_t id)
{
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_CHANGE, &transaction));
    if (transaction.empty)
        return CKR_OK;
    AUTO(query) query = query_of(store, "DELETE FROM loose_index WHERE id = ?");
    query_bind_integer(&query, id);
    TRY(query_run(&query));
    return transaction_commit(&transaction);
}

CK_RV store_owns_index(struct store *store, uint32_t index, bool *out)
{
    *out = false;
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_READ, &transaction));
    if (transaction.empty)
        return CKR_OK;
    AUTO(query) query = query_of(store, "SELECT 1 FROM token WHERE guard_index = ?");
    query_bind_integer(&query, index);
    return query_next(&query, out);
}
