/* What a mechanism needs of a key object. */
#pragma once

#include "object/object.h"

/* The public numbers of a public or private key. */
MUST_USE CK_RV key_public(const struct object *key, struct public_key *out);

/* Where a private or secret key computes. */
enum residence key_residence(const struct object *key);
bool key_computes_in_tpm(const struct object *key);

/* Whether each use wants a proof: CKA_ALWAYS_AUTHENTICATE or CKA_SECONDARY_AUTH. */
bool key_reauthenticates(const struct object *key);

/* The seconds for which one PIN gives such proofs, or 0 if it gives only one. */
uint32_t key_pin_window(const struct object *key);

/* Whether the application is told, by CKA_ALWAYS_AUTHENTICATE, to do the context login itself. */
bool key_announces_reauthentication(const struct token_access *access, const struct object *key);

/*
 * Until one of these four has succeeded, a key's stored attributes may have been edited. Each
 * answers CKR_STORE_DAMAGED if they were.
 */

/*
 * Readies a key that computes in the TPM. `out` borrows from both. This is where the person may be
 * asked for the PIN, so check the input first.
 */
MUST_USE CK_RV key_open(const struct token_access *access, const struct object *key,
                        struct tpm_key *out);

/*
 * A PIN window can end while a command waits for the TPM. If `*rv` says so, this gets `opened` a
 * new proof, and is true if the command is to be sent again. Otherwise `*rv` is the result.
 */
bool key_renews_proof(const struct token_access *access, const struct object *key,
                      struct tpm_key *opened, CK_RV *rv);

/* Gives only the key's auth value, and needs no proof. */
MUST_USE CK_RV key_auth_value(const struct token_access *access, const struct object *key,
                              struct tpm_auth *out);

/*
 * Replaces `out`, which should be locked, with a secret key's value or a private key's PKCS #8.
 * CKR_KEY_UNEXTRACTABLE under RESIDENCE_TPM. It does not ask whether the value may be revealed.
 */
MUST_USE CK_RV key_value(const struct token_access *access, const struct object *key,
                         struct bytes *out);

/* Whether CKA_TRUSTED is set, and by the SO. Telling takes a login: CKR_USER_NOT_LOGGED_IN. */
MUST_USE CK_RV key_trusted(const struct token_access *access, const struct object *key,
                           bool *trusted);

/* Whether the value may be shown to the application: extractable, and not sensitive. */
bool key_revealable(const struct object *key);
