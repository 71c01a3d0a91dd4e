/* Attributes as an application sees them: stored, computed or withheld. */
#pragma once

#include "object/object.h"

/* Fills an empty `out`, or answers CKR_ATTRIBUTE_TYPE_INVALID or CKR_ATTRIBUTE_SENSITIVE. */
MUST_USE CK_RV object_read(const struct token_access *access, const struct object *object,
                           CK_ATTRIBUTE_TYPE type, struct attribute *out);

/* Whether every attribute in `wanted` can be read, and has that value. */
MUST_USE CK_RV object_matches(const struct token_access *access, const struct object *object,
                              const struct attributes *wanted, bool *matches);

/* C_GetAttributeValue, with all its conventions. */
MUST_USE CK_RV object_get_attributes(const struct token_access *access, const struct object *object,
                                     CK_ATTRIBUTE *requests, CK_ULONG length);
