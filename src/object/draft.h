/* Inside object/ only: a new object, from its template up to where it is given a key. */
#pragma once

#include "object/check.h"

/* Fills `out` with `template` and this class and key type, which it must not contradict. */
MUST_USE CK_RV template_for_key(const struct attributes *template, CK_OBJECT_CLASS class,
                                CK_KEY_TYPE type, struct attributes *out);

/* A new object that has the attributes of `draft`, and a CKA_UNIQUE_ID of its own. */
MUST_USE CK_RV object_from_draft(const struct attributes *draft, struct object **out);

/* draft_attributes(), then object_from_draft(). */
MUST_USE CK_RV object_propose(const struct proposal *proposal, struct object **out);

/* Gives the object its own copy of `parent`, which may be NULL. */
MUST_USE CK_RV object_set_parent(struct object *object, const struct tpm_parent *parent);

/* Puts a private data object's value where it will be sealed, and a public one's back. */
MUST_USE CK_RV data_place_value(struct object *object);

/* Whether a flag is true, of either half of a pair, that needs the TPM to decrypt. */
bool asks_to_decrypt(const struct attributes *attributes);

/* Sets those flags to false if the chip has let the new key only sign. */
MUST_USE CK_RV key_drop_impossible_uses(struct object *key);
