#include "store/tokens.h"

#include "store/errors.h"
#include "store/fields.h"
#include "store/rows.h"

/* clang-format off */
#define FIXED_COLUMNS(X)                                    \
    X(chip_abilities,    u32,     chip.abilities)           \
    X(chip_manufacturer, u32,     chip.manufacturer)        \
    X(chip_firmware,     u64,     chip.firmware)            \
    X(parent_handle,     u32,     parent.handle)            \
    X(parent_public,     public,  parent.public_area)       \
    X(parent_auth,       auth,    parent.auth)

#define PIN_COLUMNS(X)                                        \
    X(so_salt,         salt,       so_salt)                   \
    X(so_public,       public,     so_sealed.public_area)     \
    X(so_private,      private,    so_sealed.private_area)    \
    X(so_failures,     u32,        so_tries.failures)         \
    X(so_limit,        u32,        so_tries.limit)            \
    X(user_salt,       salt,       user_salt)                 \
    X(user_least_size, u32,        least_user_size)           \
    X(user_failures,   u32,        user_tries.failures)       \
    X(user_limit,      u32,        user_tries.limit)          \
    X(guard_kind,      guard_kind, guard.kind)                \
    X(guard_index,     u32,        guard.index)               \
    X(guard_limit,     u32,        guard.limit)               \
    X(guard_public,    public,     guard.blob.public_area)    \
    X(guard_private,   private,    guard.blob.private_area)   \
    X(admin_public,    public,     guard.admin.public_area)   \
    X(admin_private,   private,    guard.admin.private_area)  \
    X(root_public,     public,     root_sealed.public_area)   \
    X(root_private,    private,    root_sealed.private_area)  \
    X(open_public,     public,     open_sealed.public_area)   \
    X(open_private,    private,    open_sealed.private_area)

/* The columns that format 2 added. */
#define FIXED_COLUMNS_2(X)                                          \
    X(escrow_key,            public,   escrow.key)                  \
    X(escrow_parent_public,  public,   escrow.parent.public_area)   \
    X(escrow_parent_private, private,  escrow.parent.private_area)  \
    X(escrow_duplicate,      private,  escrow.duplicate)            \
    X(escrow_seed,           seed,     escrow.seed)                 \
    X(escrow_creation,       seed,     escrow.creation)             \
    X(escrow_mac,            envelope, escrow_mac)

#define PIN_COLUMNS_2(X)                           \
    X(so_pin_kind,    so_pin_kind, so_pin_kind)    \
    X(pcr_mask,       u32,         binding.pcrs)   \
    X(pcr_values,     pcr_values,  binding.values) \
    X(pcr_key,        public,      binding.key)    \
    X(terms_envelope, envelope,    terms_envelope)
/* clang-format on */

#define COLUMNS_1(X) FIXED_COLUMNS(X) PIN_COLUMNS(X)
#define COLUMNS_2(X) FIXED_COLUMNS_2(X) PIN_COLUMNS_2(X)
#define ALL_PIN_COLUMNS(X) PIN_COLUMNS(X) PIN_COLUMNS_2(X)

#define TOKEN_NAMES_1 "label, serial, tcti" COLUMNS_1(COLUMN_NAME)
#define TOKEN_NAMES TOKEN_NAMES_1 COLUMNS_2(COLUMN_NAME)
#define TOKEN_PARAMETERS "?, ?, ?" COLUMNS_1(COLUMN_PARAMETER) COLUMNS_2(COLUMN_PARAMETER)

/* A slot must fit the CK_SLOT_ID of every machine. */
#define USABLE_SLOT "slot BETWEEN 1 AND 0x7fffffff"

static void bind_authorization(struct query *query, const struct token_authorization *record)
{
    PIN_COLUMNS(COLUMN_BIND)
}

static void read_authorization(struct query *query, struct token_authorization *record)
{
    PIN_COLUMNS(COLUMN_READ)
}

static void bind_authorization_2(struct query *query, const struct token_authorization *record)
{
    PIN_COLUMNS_2(COLUMN_BIND)
}

static void read_authorization_2(struct query *query, struct token_authorization *record)
{
    PIN_COLUMNS_2(COLUMN_READ)
}

static void bind_token(struct query *query, const struct token_record *record)
{
    query_bind_text(query, record->label);
    query_bind_text(query, record->serial);
    query_bind_text(query, record->tcti);
    FIXED_COLUMNS(COLUMN_BIND)
    bind_authorization(query, &record->authorization);
    FIXED_COLUMNS_2(COLUMN_BIND)
    bind_authorization_2(query, &record->authorization);
}

static void read_token(struct query *query, uint32_t format, struct token_record *record)
{
    field_read_text(query, record->label, sizeof record->label);
    field_read_text(query, record->serial, sizeof record->serial);
    field_read_tcti(query, record->tcti);
    FIXED_COLUMNS(COLUMN_READ)
    read_authorization(query, &record->authorization);
    if (format == 1)
        return;
    FIXED_COLUMNS_2(COLUMN_READ)
    read_authorization_2(query, &record->authorization);
}

CK_RV store_slots(struct store *store, struct ids *out)
{
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_READ, &transaction));
    if (transaction.empty) {
        ids_clear(out);
        return CKR_OK;
    }
    AUTO(query) query =
        query_of(store, "SELECT slot FROM token WHERE " USABLE_SLOT " ORDER BY slot");
    return query_ids(&query, out);
}

CK_RV store_token_load(struct store *store, int64_t slot, struct token_record *out)
{
    static const char in_format_1[] = "SELECT id, " TOKEN_NAMES_1 " FROM token WHERE slot = ?";
    static const char in_format_2[] = "SELECT id, " TOKEN_NAMES " FROM token WHERE slot = ?";

    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_READ, &transaction));
    if (transaction.empty)
        return CKR_SLOT_ID_INVALID;
    AUTO(query) query = query_of(store, store->format == 1 ? in_format_1 : in_format_2);
    query_bind_integer(&query, slot);
    bool found = false;
    TRY(query_next(&query, &found));
    if (!found)
        return CKR_SLOT_ID_INVALID;

    struct token_record record = {.slot = slot, .id = query_integer(&query, 1, INT64_MAX)};
    read_token(&query, store->format, &record);
    TRY(query_result(&query));
    *out = record;
    return CKR_OK;
}

static CK_RV delete_token(struct store *store, int64_t token)
{
    TRY(unowned_rows_release(store, token));
    AUTO(query) query = query_of(store, "DELETE FROM token WHERE id = ?");
    query_bind_integer(&query, token);
    TRY(query_run(&query));
    return query_changed(&query) ? CKR_OK : CKR_ROW_CHANGED;
}

static CK_RV settle_slot(struct store *store, int64_t *slot)
{
    static const char next[] = "SELECT ifnull(max(slot), 0) + 1 FROM token WHERE " USABLE_SLOT;
    bool found = false;
    if (*slot == 0) {
        AUTO(query) query = query_of(store, next);
        TRY(query_next(&query, &found));
        *slot = query_integer(&query, 1, INT32_MAX);
        return query_result(&query);
    }
    if (*slot < 0 || *slot > INT32_MAX)
        return CKR_SLOT_ID_INVALID;
    AUTO(query) query = query_of(store, "SELECT 1 FROM token WHERE slot = ?");
    query_bind_integer(&query, *slot);
    TRY(query_next(&query, &found));
    return found ? CKR_ROW_CHANGED : CKR_OK;
}

static CK_RV insert_token(struct store *store, struct token_record *token)
{
    TRY(settle_slot(store, &token->slot));
    AUTO(query) query = query_of(store, "INSERT INTO token (slot, " TOKEN_NAMES
                                        ") VALUES (?, " TOKEN_PARAMETERS ")");
    query_bind_integer(&query, token->slot);
    bind_token(&query, token);
    TRY(query_run(&query));
    token->id = sqlite3_last_insert_rowid(store->database);
    return unowned_rows_claim(store, token->id);
}

static CK_RV commit_token(struct store *store, struct token_record *token, int64_t replaced,
                          struct object_record *const *objects, size_t length)
{
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_CREATE, &transaction));
    if (replaced != 0)
        TRY(delete_token(store, replaced));
    TRY(insert_token(store, token));
    TRY(object_rows_insert(store, token->id, objects, length));
    return transaction_commit(&transaction);
}

CK_RV store_token_insert(struct store *store, struct token_record *token, int64_t replaced,
                         struct object_record *const *objects, size_t length)
{
    struct token_record inserted = *token;
    const CK_RV rv = commit_token(store, &inserted, replaced, objects, length);
    if (rv == CKR_OK)
        *token = inserted;
    else
        object_rows_forget(objects, length);
    return rv;
}

static CK_RV update_authorization(struct store *store, int64_t token,
                                  const struct token_authorization *authorization)
{
    /* The slot is set to itself only to give the lists of columns a beginning. */
    static const char sql[] = "UPDATE token SET (slot" ALL_PIN_COLUMNS(
        COLUMN_NAME) ") = (slot" ALL_PIN_COLUMNS(COLUMN_PARAMETER) ") WHERE id = ?";
    AUTO(query) query = query_of(store, sql);
    bind_authorization(&query, authorization);
    bind_authorization_2(&query, authorization);
    query_bind_integer(&query, token);
    return query_run(&query);
}

CK_RV store_token_save_authorization(struct store *store, const struct token_record *token,
                                     const struct token_authorization *authorization)
{
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_CHANGE, &transaction));
    TRY(token_row_require(&transaction, token));
    TRY(unowned_rows_release(store, token->id));
    TRY(update_authorization(store, token->id, authorization));
    TRY(unowned_rows_claim(store, token->id));
    return transaction_commit(&transaction);
}

CK_RV store_token_save_tries(struct store *store, const struct token_record *token,
                             CK_USER_TYPE user, struct pin_tries tries)
{
    static const char for_so[] = "UPDATE token SET so_failures = ?, so_limit = ? WHERE id = ?";
    static const char for_user[] =
        "UPDATE token SET user_failures = ?, user_limit = ? WHERE id = ?";

    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_CHANGE, &transaction));
    TRY(token_row_require(&transaction, token));
    AUTO(query) query = query_of(store, user == CKU_SO ? for_so : for_user);
    field_bind_u32(&query, &tries.failures);
    field_bind_u32(&query, &tries.limit);
    query_bind_integer(&query, token->id);
    TRY(query_run(&query));
    return transaction_commit(&transaction);
}

CK_RV store_token_delete(struct store *store, int64_t token)
{
    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_CHANGE, &transaction));
    const CK_RV rv = transaction.empty ? CKR_ROW_CHANGED : delete_token(store, token);
    TRY(rv == CKR_ROW_CHANGED ? store_token_gone() : rv);
    return transaction_commit(&transaction);
}
