/* Transactions, which also check the file's format and keep the revision. Private to this folder.
 */
#pragma once

#include "store/database.h"

enum intent {
    INTENT_READ,
    INTENT_CHANGE, /* of what is stored already */
    INTENT_CREATE, /* makes the store if there is none */
};

/* Starts as {0}. It holds `store_mutex`, and clearing it rolls back what was not committed. */
struct transaction {
    struct store *store; /* NULL if it has joined a struct store_reading */
    bool empty;          /* there is no store yet, so there are no tables to ask */
};

MUST_USE CK_RV transaction_begin(struct store *store, enum intent intent,
                                 struct transaction *transaction);
MUST_USE CK_RV transaction_commit(struct transaction *transaction);
void transaction_clear(struct transaction *transaction);

/* The same steps for one who holds `store_mutex` across several transactions. */
MUST_USE CK_RV transaction_start(struct store *store, enum intent intent, bool *empty);
void transaction_end(struct store *store);
