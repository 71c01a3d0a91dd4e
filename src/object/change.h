/* Objects made from other objects. Neither function stores anything: see persist.h. */
#pragma once

#include "object/object.h"

/* C_CopyObject. */
MUST_USE CK_RV object_copy(const struct token_access *access, const struct object *original,
                           const struct attributes *changes, struct object **out);

/* C_SetAttributeValue: gives the object that is to take the place of `original`. */
MUST_USE CK_RV object_change(const struct token_access *access, const struct object *original,
                             const struct attributes *changes, struct object **out);
