/* Deciding what one use of a key needs: nothing more, its PIN window, a prompt, or a refusal. */
#pragma once

#include "login/login.h"

/* What a PIN is wanted for. */
struct pin_request {
    const struct object *key;
    bool is_locked;    /* the login has no token key for it */
    bool unlocks;      /* the PIN will also unlock the token's ordinary keys */
    char warning[240]; /* one escaped line about the last PIN, or empty */
};

/*
 * A way to reach the person. The login calls it with no lock held. After a call that fails, and
 * after `tell`, the login is not touched again, so it may have been closed meanwhile.
 */
struct asker {
    /* Replaces `pin`. CKR_FUNCTION_CANCELED if the person declines. */
    CK_RV (*ask)(struct asker *asker, const struct pin_request *request, struct bytes *pin);

    /* Shows one escaped line that says why the key cannot be used. */
    void (*tell)(struct asker *asker, const char *notice);

    bool asks_once; /* `ask` sets it if a wrong PIN is not to be followed by another question */
};

/*
 * For an asker, once its question is showing: has the TPM do what needs no PIN while the person
 * types. Call the second when login_authorize() has returned.
 */
void login_prepare(struct login *login, const struct pin_request *request);
void login_end_preparation(struct login *login);

/* One use of a key. Declare it AUTO, so that the proof is freed before the token is closed. */
struct key_use {
    struct login *login;
    struct asker *asker;
    bool after_init; /* the application could have called C_Login(CKU_CONTEXT_SPECIFIC) */
    struct pin_proof *proof;
    bool has_renewed;
};

void key_use_clear(struct key_use *use);

/*
 * Gives `out` the key's auth value and, if the key re-authenticates and `out` has no proof yet, a
 * proof that `use` owns. A PIN that was asked for before a lock serves this use, and no other.
 */
MUST_USE CK_RV login_authorize(struct key_use *use, const struct object *key, struct tpm_key *out);

/* Makes a mechanism call login_authorize() once it has checked its input, just before the TPM. */
struct token_access key_use_access(struct key_use *use, struct token_access access);

/* Whether login_authorize() would now have to ask, as far as can be told without the TPM. */
bool login_needs_pin(struct login *login, const struct object *key);
