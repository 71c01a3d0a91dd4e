/* Making and deleting tokens. A crash at any point leaves the old state or the new one. */
#pragma once

#include "token/token.h"

/* Objects for a new token, which the list owns. Starts as {0}. */
struct object_list {
    struct object **items;
    size_t size;
    size_t capacity;
};

MUST_USE CK_RV object_list_add(struct object_list *list, struct object *object); /* keeps it */
void object_list_clear(struct object_list *list);

struct token_plan {
    const char *label;
    struct view so_pin;
    bool so_pin_is_code; /* a recovery code that the tool has made, and not the user's choice */
    const struct view *user_pin;         /* NULL: left to C_InitPIN. Empty: a token with no PIN */
    bool short_pin_allowed;              /* for a PIN that is carried over from another provider */
    uint32_t tries;                      /* wrong PINs that lock the token; 0 for the default */
    int64_t slot;                        /* 0 for the next free one */
    const struct public_key *escrow_key; /* whose holder can recover every key, or NULL */
    const struct tpm_binding *binding;   /* or NULL */

    /*
     * The token that is re-initialised, or NULL. Unless the plan has an escrow key, the SO must be
     * logged in to it, and its tries, escrow and binding stay.
     */
    struct token *replaced;

    /*
     * If set, runs with the user logged in just before the commit. What it adds to `objects` is
     * committed with the token, and if it fails there is no token. The token is not in
     * the store yet.
     */
    CK_RV(*populate)
    (const struct token_access *access, void *context, struct object_list *objects);
    void *context;
};

/* Gives the new token, open, and with the user logged in if the plan has a `user_pin`. */
MUST_USE CK_RV token_create(struct store *store, const struct token_plan *plan, struct token **out);

/* Deletes the token and its objects. If the TPM is out of reach, its NV index is freed later. */
MUST_USE CK_RV token_delete(struct token *token);

/* Frees the NV indices that crashes and deletions left. Making or deleting a token does it too. */
MUST_USE CK_RV token_free_unowned_indices(struct store *store);
