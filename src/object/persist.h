/* Token objects on their way to and from the store. Nothing here asks who may see an object. */
#pragma once

#include "object/object.h"

/*
 * Sends no TPM command. `revision`, which may be NULL, is set to the store's. An object that is
 * damaged or has been edited is CKR_STORE_DAMAGED.
 */
MUST_USE CK_RV object_load(const struct token_access *access, int64_t id, struct object **out,
                           uint64_t *revision);

/*
 * Each is one transaction over the token objects among `objects`, which are not yet shared.
 * Updating takes results of object_change(), and may answer CKR_ROW_CHANGED.
 */
MUST_USE CK_RV objects_insert(const struct token_access *access, struct object *const *objects,
                              size_t length);
MUST_USE CK_RV objects_update(const struct token_access *access, struct object *const *objects,
                              size_t length);
