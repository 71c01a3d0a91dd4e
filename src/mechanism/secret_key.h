/* Computing with a secret key, be it in the TPM or on the host. Private to this folder. */
#pragma once

#include "crypto/kdf.h"
#include "mechanism/method.h"

/* An operation's AES key for the length of one step. It points to itself, so it cannot be moved. */
struct aes_loan {
    struct block_cipher cipher;
    struct tpm *tpm;
    struct tpm_key key;
};

/* A key that computes on the host is unsealed once, and stays with the operation. */
MUST_USE CK_RV aes_borrow(struct operation *operation, const struct token_access *access,
                          struct aes_loan *out);
void aes_loan_clear(struct aes_loan *loan);

/* An HMAC key for the length of one call. Starts as {0}. */
struct hmac_loan {
    enum hash hash;
    struct tpm *tpm; /* NULL if the key is `secret` */
    struct tpm_key key;
    struct bytes secret;
};

/* From a key object, or from a value. */
MUST_USE CK_RV hmac_borrow(const struct token_access *access, const struct object *key,
                           enum hash hash, struct hmac_loan *out);
MUST_USE CK_RV hmac_lend(struct view secret, enum hash hash, struct hmac_loan *out);
void hmac_loan_clear(struct hmac_loan *loan);

/* Lasts as long as the loan. */
struct prf hmac_loan_prf(const struct hmac_loan *loan);
