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

/* CKR_PIN_NEEDED if the key re-authenticates and `access` has no proof. */
MUST_USE CK_RV key_check_proof(const struct token_access *access, const struct object *key);

/*
 * Until one of these four has succeeded, a key's stored attributes may have been edited. Each
 * answers CKR_STORE_DAMAGED if they were.
 */

/* Readies a key that computes in the TPM, after key_check_proof(). `out` borrows from both. */
MUST_USE CK_RV key_open(const struct token_access *access, const struct object *key,
                        struct tpm_key *out);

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
