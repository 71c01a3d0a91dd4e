/* Everything that one call may reach of one token, and the rights with which it does so. */
#pragma once

#include "store/tokens.h"

struct key_use;
struct keyring;
struct object;

enum role {
    ROLE_PUBLIC,
    ROLE_USER, /* also anyone but the SO, on a token with no PIN */
    ROLE_SO,
};

/* A plain value that owns nothing, and that only one thread uses. */
struct token_access {
    struct store *store;
    struct tpm *tpm;
    struct keyring *keyring;
    const struct token_record *token; /* its `authorization` may be out of date */
    enum role role;
    bool read_only;          /* may not make or change token objects */
    bool prompts;            /* the module asks for the PIN of a re-authenticating key itself */
    struct pin_proof *proof; /* a fresh proof of the PIN, or NULL */

    /* If set, key_open() leaves the auth value and the proof to this, which may ask for the PIN. */
    CK_RV (*authorize)(struct key_use *use, const struct object *key, struct tpm_key *out);
    struct key_use *use;

    /* Appends, as KIND_MECHANISMS, what a key can do if its CKA_ALLOWED_MECHANISMS is not set. */
    CK_RV(*usable_mechanisms)
    (const struct token_access *access, const struct object *key, struct bytes *out);
};

/* The token's PINs as the store has them now. */
MUST_USE CK_RV access_authorization(const struct token_access *access,
                                    struct token_authorization *out);

/* The COUNT_LOW, FINAL_TRY and LOCKED flags of CKU_USER or CKU_SO. */
CK_FLAGS pin_tries_flags(struct pin_tries tries, CK_USER_TYPE user);
