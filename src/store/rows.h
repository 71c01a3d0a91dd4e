/* What one table's code needs of another's, within a transaction. Private to this folder. */
#pragma once

#include "store/tokens.h"
#include "store/transaction.h"

/* CKR_DEVICE_REMOVED unless the token is there. */
MUST_USE CK_RV token_row_require(const struct transaction *transaction,
                                 const struct token_record *token);

/* Sets each id and revision; object_rows_forget() takes that back if there is no commit. */
MUST_USE CK_RV object_rows_insert(struct store *store, int64_t token,
                                  struct object_record *const *records, size_t length);
void object_rows_forget(struct object_record *const *records, size_t length);

MUST_USE CK_RV attribute_rows_insert(struct store *store, int64_t object,
                                     const struct attributes *set);
MUST_USE CK_RV attribute_rows_load(struct store *store, int64_t object, struct attributes *out);
MUST_USE CK_RV attribute_rows_delete(struct store *store, int64_t object);

/* Keep the unowned indices in step with a token's guard, if that is an index. */
MUST_USE CK_RV unowned_rows_claim(struct store *store, int64_t token);
MUST_USE CK_RV unowned_rows_release(struct store *store, int64_t token);
