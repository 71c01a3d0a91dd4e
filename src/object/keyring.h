/*
 * The two keys that a token's envelopes are sealed with, as far as this process has them.
 * Thread-safe, and never locked while the TPM works.
 */
#pragma once

#include "object/token_access.h"
#include "tpm/authorization/sealed_secret.h"

enum keyring_key {
    TOKEN_KEY, /* for private objects and CKA_TRUSTED; comes with a login */
    OPEN_KEY,  /* for the rest; the TPM gives it to whoever has the store */
    KEYRING_KEYS,
};

MUST_USE CK_RV keyring_new(struct keyring **out);
void keyring_free(struct keyring *keyring);
DEFINE_OWNED(keyring, keyring_free)

/* Keeps the token key, which is derived from the token's root secret, or forgets it. */
MUST_USE CK_RV keyring_unlock(struct keyring *keyring, const struct secret *root);
void keyring_lock(struct keyring *keyring);

MUST_USE CK_RV keyring_keep(struct keyring *keyring, enum keyring_key which,
                            const struct secret *key);
bool keyring_has(struct keyring *keyring, enum keyring_key which);

/* Asks the TPM for a key that needs no PIN, once. Otherwise CKR_USER_NOT_LOGGED_IN. */
MUST_USE CK_RV access_key(const struct token_access *access, enum keyring_key which,
                          struct secret *out);

/* What it takes to unseal the token's root secret, and its OPEN_KEY. Both borrow from
 * `authorization`. */
struct seal_terms root_terms(const struct token_authorization *authorization);
struct seal_terms open_terms(const struct token_authorization *authorization);

/* envelope_seal() for no more than one secret. */
MUST_USE CK_RV seal_short_envelope(const struct secret *key, struct view context,
                                   struct view content, struct short_envelope *out);

/* Labels are part of the store's format. */
MUST_USE CK_RV secret_derive(const struct secret *from, const char *label, struct secret *out);

/* Has the TPM seal a secret under `auth`, which may be empty, and open it. */
MUST_USE CK_RV secret_seal(struct tpm *tpm, const struct tpm_auth *auth,
                           const struct secret *secret, struct tpm_blob *out);
MUST_USE CK_RV secret_unseal(struct tpm *tpm, const struct tpm_key *sealed, struct secret *out);

/* CKR_STORE_DAMAGED if what was unsealed has another size. */
MUST_USE CK_RV secret_from_view(struct view content, struct secret *out);
