/* What the self-test asks of the TPM. Each step fails unless the TPM does as it should. */
#pragma once

#include "keys/keygen.h"

enum {
    SELF_TEST_TRIES = 3
};

/* What the steps hand on to each other. Starts as {0}, with a `store`, which is borrowed. */
struct bench {
    struct store *store;
    struct token *token;
    char pin[2 * SECRET_SIZE + 1];
    struct key_order order; /* for step_make_key() */
    struct object *key;     /* the last that was made */
    struct object *previous_key;
};

void bench_clear(struct bench *bench);

/* The SO PIN is never used, since the lockout guards it. */
MUST_USE CK_RV step_make_token(struct bench *bench);
MUST_USE CK_RV step_log_in(struct bench *bench);

/* Each answer is checked on the host. A key that wants the PIN is given it. */
MUST_USE CK_RV step_make_key(struct bench *bench);
MUST_USE CK_RV step_sign(struct bench *bench);
MUST_USE CK_RV step_decrypt_or_derive(struct bench *bench);

/* These need the key's window to be open. The second offers it to `previous_key`, an EC key. */
MUST_USE CK_RV step_sign_in_window(struct bench *bench);
MUST_USE CK_RV step_misuse_window(struct bench *bench);

/* Only for a guard that is an NV index, and in this order. The last leaves the PIN locked. */
MUST_USE CK_RV step_count_wrong_pin(struct bench *bench);
MUST_USE CK_RV step_restore_tries(struct bench *bench);
MUST_USE CK_RV step_lock_pin(struct bench *bench);
