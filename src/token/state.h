/* What the files that work on a struct token share. */
#pragma once

#include "token/pins.h"

struct token {
    struct store *store;
    struct tpm *tpm;
    struct token_record record;
    struct login *login;
};

/* Opens the SO's secret with the SO's PIN, which can settle an SO_PIN_UNKNOWN. */
MUST_USE CK_RV token_open_so_secret(struct token *token, struct token_authorization *authorization,
                                    struct view pin, struct secret *out);

MUST_USE CK_RV root_from_so_secret(const struct secret *so_secret, struct secret *root);

/* The auth value of the guard's admin object. */
MUST_USE CK_RV admin_auth(const struct secret *root, struct tpm_auth *out);

/* CKR_STORE_DAMAGED unless the terms are genuine (object/terms_envelope.h). `open_key` may be NULL.
 */
MUST_USE CK_RV token_check_terms(struct token *token,
                                 const struct token_authorization *authorization,
                                 const struct secret *root, struct secret *open_key);

/* Seals the root secret to the terms in `authorization`. The second also seals the OPEN_KEY. */
MUST_USE CK_RV authorization_seal_root(struct tpm *tpm, const struct token_record *record,
                                       struct token_authorization *authorization,
                                       const struct secret *root, const struct secret *open_key);
MUST_USE CK_RV authorization_bind(struct tpm *tpm, const struct token_record *record,
                                  struct token_authorization *authorization,
                                  const struct secret *root, const struct secret *open_key);

/* These three change the TPM and `authorization`, but store no token. Hold the store's lock. */
MUST_USE CK_RV authorization_seal_so_secret(struct tpm *tpm,
                                            struct token_authorization *authorization,
                                            const struct secret *so_secret, struct view pin);
MUST_USE CK_RV authorization_make_admin(struct tpm *tpm, struct token_authorization *authorization,
                                        const struct secret *root);

/*
 * Sets the user's PIN, making the guard if there is none. An empty PIN means no PIN. `by` is
 * CKU_USER only if the old PIN has just passed; CKU_SO also unlocks and rebuilds the guard.
 */
MUST_USE CK_RV authorization_set_user(struct token *token,
                                      struct token_authorization *authorization, CK_USER_TYPE by,
                                      const struct secret *root, struct view pin);

/* Hold the store's lock. An index that cannot be freed stays on the list. */
MUST_USE CK_RV free_unowned_indices(struct store *store);

/*
 * Frees the unowned indices that it can, after a change that gave `rv`. It returns that, with its
 * cause, whatever happens. Hold the store's lock.
 */
MUST_USE CK_RV tidy_after(struct store *store, CK_RV rv);
