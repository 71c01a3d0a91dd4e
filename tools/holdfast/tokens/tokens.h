/* Choosing, making and logging in to a token. */
#pragma once

#include "cli/verb.h"
#include "token/admin.h"
#include "tokens/receipt.h"

#define DEFAULT_TOKEN_LABEL "holdfast"

/* Open tokens. Starts as {0}. */
struct tokens {
    struct token **items;
    size_t size;
    size_t damaged; /* how many could not be opened; each has been mentioned on standard error */
};

void tokens_clear(struct tokens *tokens);

/* The token that --token names (or CKR_NOT_FOUND), or else all, which may be none. */
MUST_USE CK_RV tokens_open(const struct invocation *invocation, struct tokens *out);

/* The TPM that those tokens share or, if there are none, the one that a new token would be in. */
MUST_USE CK_RV tokens_open_tpm(const struct invocation *invocation, struct tpm **out);

/* The token that --token names, or else the only one. */
MUST_USE CK_RV token_choose(const struct invocation *invocation, struct token **out);

/* Logs the user in, with --pin-file or the terminal, unless that is done or not needed. */
MUST_USE CK_RV token_unlock(const struct invocation *invocation, struct token *token);

/* The same, and leaves the PIN in `pin`, which should be locked, for login_prove(). */
MUST_USE CK_RV token_unlock_keeping_pin(const struct invocation *invocation, struct token *token,
                                        struct bytes *pin);

/* Asks for the user's PIN, unless the boot state is wrong. It stays empty if there is none. */
MUST_USE CK_RV token_ask_pin(const struct invocation *invocation, struct token *token,
                             struct bytes *pin);

/* Asks the TPM that a new token would be made in. */
MUST_USE CK_RV chip_for_new_token(struct tpm_chip *out);

/*
 * Makes a token as the options of `init` say, and logs in. It leaves the PIN in `pin`, which should
 * be locked, for login_prove().
 */
MUST_USE CK_RV token_make(const struct invocation *invocation, const char *label,
                          struct receipt *receipt, struct bytes *pin, struct token **out);

/* Makes the token of a plan that lacks only its PINs, which come as for `init`. */
MUST_USE CK_RV token_make_asking(const struct invocation *invocation, const struct token_plan *plan,
                                 bool with_pin, struct token **out);

/*
 * token_create(), for a label that no token has. If the plan's `so_pin` has no data, this makes a
 * recovery code, and shows it before the commit: no token can exist whose code was not shown.
 */
MUST_USE CK_RV token_make_from_plan(struct store *store, const struct token_plan *plan,
                                    struct token **out);

const char *token_label(const struct token *token);
bool token_has_pin(const struct token *token);
