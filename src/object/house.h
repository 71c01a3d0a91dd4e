/* Inside object/ only: giving a new object its identity, and a new key its home. */
#pragma once

#include "object/check.h"
#include "object/make.h"

/* A new object that has the attributes of `draft`, and a CKA_UNIQUE_ID of its own. */
MUST_USE CK_RV object_from_draft(const struct attributes *draft, struct object **out);

/* draft_attributes(), then object_from_draft(). */
MUST_USE CK_RV object_propose(const struct proposal *proposal, struct object **out);

/* Gives the object its own copy of `parent`, which may be NULL. */
MUST_USE CK_RV object_set_parent(struct object *object, const struct tpm_parent *parent);

/* Puts a private data object's value where it will be sealed, and a public one's back. */
MUST_USE CK_RV house_data(struct object *object);

/* Checks claims about the key's public numbers, and gives it a CKA_ID if it has none. */
MUST_USE CK_RV house_public_numbers(struct object *key, const struct public_key *numbers);

/* Gives the key a new auth value. `guard` is room for what `out` points to. */
MUST_USE CK_RV house_protection(const struct vault *vault, struct object *key,
                                struct tpm_name *guard, struct tpm_protection *out);

/* CKR_KEY_SIZE_RANGE or CKR_CURVE_NOT_SUPPORTED for what this TPM lacks. */
MUST_USE CK_RV check_chip_holds(const struct vault *vault, const struct tpm_recipe *recipe);

/* Each takes a value into the TPM, or wherever else such a key lives. Neither seals the object. */
MUST_USE CK_RV house_private_key(const struct vault *vault, struct object *key,
                                 const struct private_key *numbers);
MUST_USE CK_RV house_secret_key(const struct vault *vault, struct object *key, struct view content);

/* Moves a secret key from the host into the TPM, if it may no longer stay on the host. */
MUST_USE CK_RV house_settle(const struct vault *vault, struct object *key);

/* Sets the check value of an AES key that only the TPM knows. */
MUST_USE CK_RV house_check_value(const struct vault *vault, struct object *key);

bool secret_size_fits(CK_KEY_TYPE type, size_t size);

/* Fills `out` with `template` and this class and key type, which it must not contradict. */
MUST_USE CK_RV template_for_key(const struct attributes *template, CK_OBJECT_CLASS class,
                                CK_KEY_TYPE type, struct attributes *out);
