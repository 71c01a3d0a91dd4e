/*
 * An object never changes once it is shared: a change makes a new one. It is counted, so any
 * thread may keep one for as long as it likes.
 */
#pragma once

#include <stdatomic.h>

#include "object/token_access.h"

struct object {
    atomic_size_t references;
    struct object_record record;

    /* A session object's secrets. A token object has them in the record's envelopes. */
    struct tpm_auth auth;
    struct bytes secret;
};

MUST_USE CK_RV object_new(struct object **out);
struct object *object_keep(struct object *object);
void object_release(struct object *object);
DEFINE_OWNED(object, object_release)

/* Stored attributes, whoever asks. For what an application may see, use object_read(). */
bool object_flag(const struct object *object, CK_ATTRIBUTE_TYPE type);
CK_ULONG object_number(const struct object *object, CK_ATTRIBUTE_TYPE type);
struct view object_bytes(const struct object *object, CK_ATTRIBUTE_TYPE type);

/* Whether it is a public, private or secret key. */
bool object_is_key(const struct object *object);

/* Whether the caller's role may know of it. */
bool object_visible(const struct token_access *access, const struct object *object);

/* Roughly the bytes that it takes to store. */
size_t object_size(const struct object *object);

/* By the key's CKA_ALLOWED_MECHANISMS, which allows all if it is unset or empty. */
bool object_allows_mechanism(const struct object *key, CK_MECHANISM_TYPE type);
