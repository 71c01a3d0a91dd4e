#include "object/object.h"

#include <stdlib.h>

CK_RV object_new(struct object **out)
{
    struct object *object = calloc(1, sizeof *object);
    if (!object)
        return CKR_HOST_MEMORY;
    atomic_init(&object->references, 1);
    object->secret.locked = true;
    *out = object;
    return CKR_OK;
}

struct object *object_keep(struct object *object)
{
    atomic_fetch_add_explicit(&object->references, 1, memory_order_relaxed);
    return object;
}

void object_release(struct object *object)
{
    if (!object || atomic_fetch_sub_explicit(&object->references, 1, memory_order_acq_rel) > 1)
        return;
    object_record_clear(&object->record);
    tpm_auth_clear(&object->auth);
    bytes_clear(&object->secret);
    free(object);
}

bool object_flag(const struct object *object, CK_ATTRIBUTE_TYPE type)
{
    return attributes_flag(&object->record.attributes, type);
}

CK_ULONG object_number(const struct object *object, CK_ATTRIBUTE_TYPE type)
{
    return attributes_number(&object->record.attributes, type);
}

struct view object_bytes(const struct object *object, CK_ATTRIBUTE_TYPE type)
{
    return attributes_bytes(&object->record.attributes, type);
}

bool object_is_key(const struct object *object)
{
    const CK_OBJECT_CLASS class = object_number(object, CKA_CLASS);
    return class == CKO_PUBLIC_KEY || class == CKO_PRIVATE_KEY || class == CKO_SECRET_KEY;
}

bool object_visible(const struct token_access *access, const struct object *object)
{
    return access->role == ROLE_USER || !object_flag(object, CKA_PRIVATE);
}

size_t object_size(const struct object *object)
{
    const struct object_record *record = &object->record;
    size_t size = record->blob.public_area.size + record->blob.private_area.size +
                  record->sealed_auth.size + record->sealed_value.size + record->trust_mac.size +
                  object->secret.size;
    for (size_t i = 0; i < record->attributes.size; i++)
        size += NUMBER_SIZE + record->attributes.items[i].content.size;
    return size;
}

bool object_allows_mechanism(const struct object *key, CK_MECHANISM_TYPE type)
{
    const struct view allowed = object_bytes(key, CKA_ALLOWED_MECHANISMS);
    for (size_t at = 0; at + NUMBER_SIZE <= allowed.size; at += NUMBER_SIZE)
        if (read_big_endian(view_of(allowed.data + at, NUMBER_SIZE)) == type)
            return true;
    return allowed.size == 0;
}
