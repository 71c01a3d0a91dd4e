/* Inside object/ only: giving a new key its value, in the TPM or wherever else it lives. */
#pragma once

#include "object/make.h"

/* Checks claims about the key's public numbers, and gives it a CKA_ID if it has none. */
MUST_USE CK_RV key_set_public_numbers(struct object *key, const struct public_key *numbers);

/* Gives the key a new auth value. `guard` is room for what `out` points to. */
MUST_USE CK_RV key_new_protection(const struct token_access *access, struct object *key,
                                  struct tpm_name *guard, struct tpm_protection *out);

/* CKR_KEY_SIZE_RANGE or CKR_CURVE_NOT_SUPPORTED for what this TPM lacks. */
MUST_USE CK_RV check_chip_holds(const struct token_access *access, const struct tpm_recipe *recipe);

/* Each takes a value into the TPM, or wherever else such a key lives. Neither seals the object. */
MUST_USE CK_RV key_set_private(const struct token_access *access, struct object *key,
                               const struct private_key *numbers);
MUST_USE CK_RV key_set_secret(const struct token_access *access, struct object *key,
                              struct view content);

/* key_set_secret() without key_move_to_tpm(). */
MUST_USE CK_RV key_set_secret_on_host(struct object *key, struct view content);

/*
 * Moves a secret key from the host into the TPM, if it may no longer stay on the host. Where the
 * TPM cannot compute with it, it is sealed, or refused if its template gave CKA_HOLDFAST_RESIDENCE.
 */
MUST_USE CK_RV key_move_to_tpm(const struct token_access *access, struct object *key);

/* Sets the check value of an AES key that only the TPM knows. */
MUST_USE CK_RV key_set_check_value(const struct token_access *access, struct object *key);

bool secret_size_fits(CK_KEY_TYPE type, size_t size);
