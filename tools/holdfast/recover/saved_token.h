/* A token in a backup, opened with its escrow key. Nothing here uses a TPM, or writes. */
#pragma once

#include "object/recovery/recovered.h"
#include "tokens/tokens.h"

struct saved_token {
    struct token *token;
    struct digest storage_seed;
    bool is_sound;              /* or else what its record says of the PIN may be false */
    struct object_list objects; /* those that are known to open, from old to new */
    struct object_list damaged_keys;
};

/* Starts as {0}. */
struct saved_tokens {
    struct saved_token *items;
    size_t size;
    size_t damaged; /* tokens and objects; each has been named on standard error */
};

void saved_tokens_clear(struct saved_tokens *tokens);

/*
 * Opens each token of `backup` that is escrowed to `key`, and tries each of its objects. It names
 * the other tokens. `name` is a label or a serial, or NULL for all. Fails if it can open none.
 */
MUST_USE CK_RV saved_tokens_open(struct store *backup, const char *name,
                                 const struct private_key *key, struct saved_tokens *out);

MUST_USE CK_RV saved_object_open(const struct saved_token *saved, const struct object *object,
                                 struct recovered *out);
