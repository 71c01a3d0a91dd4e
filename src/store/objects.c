#include "store/objects.h"

#include <stdlib.h>

#include "store/errors.h"
#include "store/fields.h"
#include "store/rows.h"

/* clang-format off */
#define OBJECT_COLUMNS(X)                      \
    X(tpm_public,   public,  blob.public_area)  \
    X(tpm_private,  private, blob.private_area) \
    X(sealed_auth,  bytes,   sealed_auth)       \
    X(sealed_value, bytes,   sealed_value)      \
    X(trust_mac,    bytes,   trust_mac)         \
    X(checksum,     u64,     checksum)
/* clang-format on */

#define OBJECT_NAMES "revision, parent" OBJECT_COLUMNS(COLUMN_NAME)
#define OBJECT_PARAMETERS "?, ?" OBJECT_COLUMNS(COLUMN_PARAMETER)

void object_record_clear(struct object_record *record)
{
    attributes_clear(&record->attributes);
    if (record->parent)
        wipe(record->parent, sizeof *record->parent);
    free(record->parent);
    bytes_clear(&record->sealed_auth);
    bytes_clear(&record->sealed_value);
    bytes_clear(&record->trust_mac);
    memset(record, 0, sizeof *record);
}

static CK_RV load_parent(struct store *store, int64_t token, int64_t id, struct tpm_parent **out)
{
    AUTO(query) query =
        query_of(store, "SELECT handle, public, auth FROM parent WHERE id = ? AND token = ?");
    query_bind_integer(&query, id);
    query_bind_integer(&query, token);
    bool found = false;
    TRY(query_next(&query, &found));
    if (!found)
        return store_damaged(store, "a key's parent is missing");
    struct tpm_parent *parent = *out = calloc(1, sizeof *parent);
    if (!parent)
        return CKR_HOST_MEMORY;
    field_read_u32(&query, &parent->handle);
    field_read_public(&query, &parent->public_area);
    field_read_auth(&query, &parent->auth);
    return query_result(&query);
}

static void bind_parent(struct query *query, int64_t token, const struct tpm_parent *parent)
{
    query_bind_integer(query, token);
    field_bind_u32(query, &parent->handle);
    field_bind_public(query, &parent->public_area);
    field_bind_auth(query, &parent->auth);
}

/* Keys share a row for the same parent. Gives 0 for the token's own, which has no row. */
static CK_RV save_parent(struct store *store, int64_t token, const struct tpm_parent *parent,
                         int64_t *id)
{
    *id = 0;
    if (!parent)
        return CKR_OK;
    AUTO(query) search = query_of(
        store, "SELECT id FROM parent WHERE token = ? AND handle = ? AND public = ? AND auth = ?");
    bind_parent(&search, token, parent);
    bool found = false;
    TRY(query_next(&search, &found));
    if (found) {
        *id = query_integer(&search, 1, INT64_MAX);
        return query_result(&search);
    }
    AUTO(query) insert =
        query_of(store, "INSERT INTO parent (token, handle, public, auth) VALUES (?, ?, ?, ?)");
    bind_parent(&insert, token, parent);
    TRY(query_run(&insert));
    *id = sqlite3_last_insert_rowid(store->database);
    return CKR_OK;
}

static CK_RV delete_unused_parents(struct store *store)
{
    return query_once(store, "DELETE FROM parent WHERE NOT EXISTS "
                             "(SELECT 1 FROM object WHERE object.parent = parent.id)");
}

static void bind_object(struct query *query, const struct object_record *record, int64_t revision,
                        int64_t parent)
{
    query_bind_integer(query, revision);
    if (parent == 0)
        query_bind_null(query);
    else
        query_bind_integer(query, parent);
    OBJECT_COLUMNS(COLUMN_BIND)
}

static void read_object(struct query *query, struct object_record *record, int64_t *parent)
{
    record->revision = query_integer(query, 1, INT64_MAX - 1);
    *parent = query_skip_null(query) ? 0 : query_integer(query, 1, INT64_MAX);
    OBJECT_COLUMNS(COLUMN_READ)
}

static CK_RV load_object(struct store *store, int64_t token, int64_t id, struct object_record *out)
{
    AUTO(query) query =
        query_of(store, "SELECT " OBJECT_NAMES " FROM object WHERE id = ? AND token = ?");
    query_bind_integer(&query, id);
    query_bind_integer(&query, token);
    bool found = false;
    TRY(query_next(&query, &found));
    if (!found)
        return CKR_OBJECT_HANDLE_INVALID;

    int64_t parent = 0;
    out->id = id;
    read_object(&query, out, &parent);
    TRY(query_result(&query));
    if (parent != 0)
        TRY(load_parent(store, token, parent, &out->parent));
    return attribute_rows_load(store, id, &out->attributes);
}

CK_RV store_object_load(struct store *store, int64_t token, int64_t id, struct object_record *out,
                        uint64_t *revision)
{
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_READ, &transaction));
    if (revision)
        *revision = store->revision;
    const CK_RV rv =
        transaction.empty ? CKR_OBJECT_HANDLE_INVALID : load_object(store, token, id, out);
    if (rv != CKR_OK)
        object_record_clear(out);
    return rv;
}

static CK_RV insert_object(struct store *store, int64_t token, struct object_record *record)
{
    int64_t parent = 0;
    TRY(save_parent(store, token, record->parent, &parent));
    AUTO(query) query = query_of(store, "INSERT INTO object (token, " OBJECT_NAMES
                                        ") VALUES (?, " OBJECT_PARAMETERS ")");
    query_bind_integer(&query, token);
    bind_object(&query, record, 1, parent);
    TRY(query_run(&query));
    record->id = sqlite3_last_insert_rowid(store->database);
    record->revision = 1;
    return attribute_rows_insert(store, record->id, &record->attributes);
}

/* By the serial too: in a store that has been restored meanwhile, the id may be another token's. */
CK_RV token_row_require(const struct transaction *transaction, const struct token_record *token)
{
    bool found = false;
    if (!transaction->empty) {
        AUTO(query) query =
            query_of(transaction->store, "SELECT 1 FROM token WHERE id = ? AND serial = ?");
        query_bind_integer(&query, token->id);
        query_bind_text(&query, token->serial);
        TRY(query_next(&query, &found));
    }
    return found ? CKR_OK : store_token_gone();
}

CK_RV object_rows_insert(struct store *store, int64_t token, struct object_record *const *records,
                         size_t length)
{
    for (size_t i = 0; i < length; i++)
        TRY(insert_object(store, token, records[i]));
    return CKR_OK;
}

void object_rows_forget(struct object_record *const *records, size_t length)
{
    for (size_t i = 0; i < length; i++)
        records[i]->id = records[i]->revision = 0;
}

static CK_RV commit_objects(struct store *store, const struct token_record *token,
                            struct object_record *const *records, size_t length)
{
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_CHANGE, &transaction));
    TRY(token_row_require(&transaction, token));
    TRY(object_rows_insert(store, token->id, records, length));
    return transaction_commit(&transaction);
}

CK_RV store_objects_insert(struct store *store, const struct token_record *token,
                           struct object_record *const *records, size_t length)
{
    const CK_RV rv = length == 0 ? CKR_OK : commit_objects(store, token, records, length);
    if (rv != CKR_OK)
        object_rows_forget(records, length);
    return rv;
}

static CK_RV update_object(struct store *store, int64_t token, const struct object_record *record)
{
    int64_t parent = 0;
    TRY(save_parent(store, token, record->parent, &parent));
    AUTO(query) query = query_of(store, "UPDATE object SET (" OBJECT_NAMES ") = (" OBJECT_PARAMETERS
                                        ") WHERE id = ? AND token = ? AND revision = ?");
    bind_object(&query, record, record->revision + 1, parent);
    query_bind_integer(&query, record->id);
    query_bind_integer(&query, token);
    query_bind_integer(&query, record->revision);
    TRY(query_run(&query));
    if (!query_changed(&query))
        return CKR_ROW_CHANGED;
    TRY(attribute_rows_delete(store, record->id));
    return attribute_rows_insert(store, record->id, &record->attributes);
}

CK_RV store_objects_update(struct store *store, const struct token_record *token,
                           struct object_record *const *records, size_t length)
{
    if (length == 0)
        return CKR_OK;
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_CHANGE, &transaction));
    const CK_RV rv = token_row_require(&transaction, token);
    TRY(rv == CKR_DEVICE_REMOVED ? CKR_ROW_CHANGED : rv);
    for (size_t i = 0; i < length; i++)
        TRY(update_object(store, token->id, records[i]));
    TRY(delete_unused_parents(store));
    TRY(transaction_commit(&transaction));
    for (size_t i = 0; i < length; i++)
        records[i]->revision++;
    return CKR_OK;
}

static CK_RV delete_object(struct store *store, int64_t token, int64_t id)
{
    AUTO(query) query = query_of(store, "DELETE FROM object WHERE id = ? AND token = ?");
    query_bind_integer(&query, id);
    query_bind_integer(&query, token);
    TRY(query_run(&query));
    return query_changed(&query) ? CKR_OK : CKR_OBJECT_HANDLE_INVALID;
}

CK_RV store_objects_delete(struct store *store, const struct token_record *token,
                           const int64_t *ids, size_t length)
{
    if (length == 0)
        return CKR_OK;
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_CHANGE, &transaction));
    const CK_RV rv = token_row_require(&transaction, token);
    TRY(rv == CKR_DEVICE_REMOVED ? CKR_OBJECT_HANDLE_INVALID : rv);
    for (size_t i = 0; i < length; i++)
        TRY(delete_object(store, token->id, ids[i]));
    TRY(delete_unused_parents(store));
    return transaction_commit(&transaction);
}
