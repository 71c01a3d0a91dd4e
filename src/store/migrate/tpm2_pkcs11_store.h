/* The rows of a tpm2-pkcs11 store, schemas 7 to 9. It is untrusted, and is never written. */
#pragma once

#include "base/bytes.h"

#define TPM2_PKCS11_STORE_FILE "tpm2_pkcs11.sqlite3"

/* What is known of a token. A column that is NULL, or whose row is missing, is empty. */
enum tpm2_pkcs11_column {
    TPM2_PKCS11_LABEL,
    TPM2_PKCS11_CONFIG,        /* YAML */
    TPM2_PKCS11_PARENT_CONFIG, /* YAML */
    TPM2_PKCS11_PARENT_AUTH,
    TPM2_PKCS11_USER_PUBLIC,
    TPM2_PKCS11_USER_PRIVATE,
    TPM2_PKCS11_USER_SALT,
    TPM2_PKCS11_COLUMNS,
};

struct tpm2_pkcs11_row {
    int64_t id;
    struct bytes attributes; /* YAML */
};

struct tpm2_pkcs11_token {
    int64_t id;
    struct bytes columns[TPM2_PKCS11_COLUMNS];
    struct tpm2_pkcs11_row *rows;
    size_t size;
};

/* Starts as {0}. Tokens and rows are in the order of their ids. */
struct tpm2_pkcs11_store {
    struct tpm2_pkcs11_token *tokens;
    size_t size;
};

void tpm2_pkcs11_store_clear(struct tpm2_pkcs11_store *store);

/* Replaces `image` with the file as it is between two transactions of its own programs. */
MUST_USE CK_RV tpm2_pkcs11_store_snapshot(const char *path, struct bytes *image);

/* Fills an empty `out`. CKR_DATA_INVALID if `image` is not such a store. */
MUST_USE CK_RV tpm2_pkcs11_store_parse(struct view image, struct tpm2_pkcs11_store *out);
