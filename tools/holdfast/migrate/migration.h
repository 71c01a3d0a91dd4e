/* The move of one tpm2-pkcs11 token: what is to become of each object, and doing it. */
#pragma once

#include "migrate/tpm2_pkcs11_object.h"
#include "store/migrate/tpm2_pkcs11_store.h"
#include "tokens/tokens.h"

enum fate {
    FATE_MOVE,    /* is to move, or after migration_run() has moved */
    FATE_PRESENT, /* the Holdfast token has it already */
    FATE_COMPARE, /* it has one of this name, and only the PIN can show whether they are the same */
    FATE_LEFT,    /* cannot move */
    FATE_IGNORED, /* a session object */
};

struct migration_item {
    int64_t row;
    struct tpm2_pkcs11_object object;
    enum fate fate;
    char *reason; /* owned; for FATE_LEFT */
};

/* Starts as {0}. */
struct migration {
    const struct tpm2_pkcs11_token *source;
    struct tpm2_pkcs11_token_config config;
    struct tpm2_pkcs11_parent parent;
    char label[TOKEN_LABEL_SIZE + 1];
    struct token *target; /* the Holdfast token of that label, if there is one */
    struct migration_item *items;
    size_t size;
};

void migration_clear(struct migration *migration);

/* The label as that module shows it: cut to Cryptoki's size, with no blanks at its end. */
void migration_label(const struct tpm2_pkcs11_token *source, char label[TOKEN_LABEL_SIZE + 1]);

/* Sends no TPM command, needs no PIN and writes nothing. `source` must outlive the plan. */
MUST_USE CK_RV migration_plan(struct store *store, const struct tpm2_pkcs11_token *source,
                              struct migration *out);

/* Marks an object as left behind, for the cause that is noted for `rv`. */
MUST_USE CK_RV migration_item_leave(struct migration_item *item, CK_RV rv);

/* Decides a FATE_COMPARE, given what the item would become in the logged-in target. */
MUST_USE CK_RV migration_item_compare(struct migration_item *item, struct token *target,
                                      const struct object *made);

/* Leaves each public key whose private half is left, since clients would offer it in vain. */
MUST_USE CK_RV migration_leave_unpaired(struct migration *migration);

size_t migration_tally(const struct migration *migration, enum fate fate);

/* Secrets from the command line's files, each read once for all tokens. */
struct migration_pins {
    struct bytes user;
    struct bytes so; /* empty for a recovery code */
    bool user_read;
    bool user_refused; /* by an old token, after which it is tried on no other */
};

void migration_pins_clear(struct migration_pins *pins);

/* Commits all that can move in one transaction, or nothing. Tries one PIN, once. */
MUST_USE CK_RV migration_run(const struct invocation *invocation, struct migration *migration,
                             struct migration_pins *pins);
