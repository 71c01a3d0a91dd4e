/* The rows of a tpm2-pkcs11 store, schemas 7 to 9. It is untrusted, and is never written. */
#pragma once

#include "base/bytes.h"

#define OLD_STORE_FILE "tpm2_pkcs11.sqlite3"

/* What is known of a token. A column that is NULL, or whose row is missing, is empty. */
enum old_column {
    OLD_LABEL,
    OLD_CONFIG,        /* YAML */
    OLD_PARENT_CONFIG, /* YAML */
    OLD_PARENT_AUTH,
    OLD_USER_PUBLIC,
    OLD_USER_PRIVATE,
    OLD_USER_SALT,
    OLD_COLUMNS,
};

struct old_row {
    int64_t id;
    struct bytes attributes; /* YAML */
};

struct old_token {
    int64_t id;
    struct bytes columns[OLD_COLUMNS];
    struct old_row *rows;
    size_t size;
};

/* Starts as {0}. Tokens and rows are in the order of their ids. */
struct old_store {
    struct old_token *tokens;
    size_t size;
};

void old_store_clear(struct old_store *store);

/* Replaces `image` with the file as it is between two transactions of its own programs. */
MUST_USE CK_RV old_store_snapshot(const char *path, struct bytes *image);

/* Fills an empty `out`. CKR_DATA_INVALID if `image` is not such a store. */
MUST_USE CK_RV old_store_parse(struct view image, struct old_store *out);
