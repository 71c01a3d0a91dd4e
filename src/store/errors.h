/* Where SQLite's and the system's errors become results with a cause. Private to this folder. */
#pragma once

#include "store/store.h"

/* CKR_OK for SQLite's codes that are not errors. Call it before the connection's next use. */
MUST_USE CK_RV sqlite_result(const struct store *store, int code);

/* Makes the result of a commit say whether the change stands. */
MUST_USE CK_RV commit_result(const struct store *store, CK_RV rv);

/* `number` is an errno, and `action` a verb such as "read". Never CKR_OK. */
MUST_USE CK_RV system_failure(int number, const char *action, const char *path);

/* Notes that the token is no longer in the store, and gives CKR_DEVICE_REMOVED. */
MUST_USE CK_RV store_token_gone(void);

/* Notes why, and gives CKR_STORE_DAMAGED. */
MUST_USE CK_RV store_damaged(const struct store *store, const char *why);
