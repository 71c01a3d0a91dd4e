/*
 * One token's objects under the handles that the application knows them by. A session object
 * lives here. A stored object is loaded when it is wanted, and the latest few are kept for as long
 * as the store's revision stands. No handle is ever used twice in a process.
 *
 * Thread-safe. The lock is never held across a call to the store or the TPM.
 */
#pragma once

#include "object/object.h"

struct handles;

/* The table starts with the token's profile objects. */
MUST_USE CK_RV handles_new(struct handles **out);
void handles_free(struct handles *handles);
DEFINE_OWNED(handles, handles_free)

/* The object as it is now. CKR_OBJECT_HANDLE_INVALID if it is gone, or hidden from this caller. */
MUST_USE CK_RV handles_get(struct handles *handles, const struct token_access *access,
                           CK_OBJECT_HANDLE handle, struct object **out);

/* The same for a row of the store, with its handle. */
MUST_USE CK_RV handles_get_stored(struct handles *handles, const struct token_access *access,
                                  int64_t id, CK_OBJECT_HANDLE *handle, struct object **out);

/* Fills an empty `out` with the CK_OBJECT_HANDLEs of all that is not stored, oldest first. */
MUST_USE CK_RV handles_list_unstored(struct handles *handles, struct bytes *out);

/* Takes in one new object or a pair, all or none. Token objects go to the store. */
MUST_USE CK_RV handles_add(struct handles *handles, const struct token_access *access,
                           CK_SESSION_HANDLE owner, struct object *const *objects, size_t length,
                           CK_OBJECT_HANDLE *out);

/* C_SetAttributeValue and C_DestroyObject. */
MUST_USE CK_RV handles_change(struct handles *handles, const struct token_access *access,
                              CK_OBJECT_HANDLE handle, const struct attributes *changes);
MUST_USE CK_RV handles_destroy(struct handles *handles, const struct token_access *access,
                               CK_OBJECT_HANDLE handle);

/* Destroys the session objects that `owner` made. */
void handles_drop_owned(struct handles *handles, CK_SESSION_HANDLE owner);

/* Destroys the private session objects, and retires the handles of private token objects. */
void handles_drop_private(struct handles *handles);
void handles_drop_if_private(struct handles *handles, CK_OBJECT_HANDLE handle);
