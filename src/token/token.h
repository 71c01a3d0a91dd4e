/* One token as this process has it open: its record, its TPM and who is logged in. Thread-safe. */
#pragma once

#include "login/login.h"

struct token;

/* Sends no TPM command. `store` must outlive the token. CKR_SLOT_ID_INVALID if there is none. */
MUST_USE CK_RV token_open(struct store *store, int64_t slot, struct token **out);

/* Opens a token from a record, which need not be in the store yet. */
MUST_USE CK_RV token_from_record(struct store *store, const struct token_record *record,
                                 struct token **out);
void token_close(struct token *token);
DEFINE_OWNED(token, token_close)

/* The record as it was when the token was opened. For its current `authorization`, see
 * token_refresh(). */
const struct token_record *token_record(const struct token *token);

/* Lasts as long as the token. */
struct login *login_of(const struct token *token);

/* login_refresh() of the token's login. */
MUST_USE CK_RV token_refresh(struct token *token, struct token_authorization *authorization);

/*
 * Takes the store's lock, which keeps a restore out, and then does token_refresh(). In a store that
 * has been replaced meanwhile, the ids of the token and its objects may be those of others.
 */
MUST_USE CK_RV token_lock_store(struct token *token, struct store_lock *lock,
                                struct token_authorization *authorization);

/* login_access() of the token's login. */
struct token_access token_access(struct token *token);
