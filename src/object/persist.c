#include "object/persist.h"

#include <stdlib.h>

#include "object/envelopes.h"
#include "object/rules.h"

/* Whatever reads an object later may rely on each attribute being one of its own, and well made. */
static bool is_well_formed(const struct attributes *attributes)
{
    struct layout layout;
    if (layout_of(attributes, &layout) != CKR_OK || layout.class == CKO_PROFILE)
        return false;
    /* A bare value would be read in place of the sealed one, and anyone can write it. */
    if (layout.class == CKO_DATA && attributes_flag(attributes, CKA_PRIVATE) &&
        attributes_find(attributes, CKA_VALUE))
        return false;
    for (size_t i = 0; i < attributes->size; i++) {
        const struct rule *rule = layout_rule(&layout, attributes->items[i].type);
        if (!rule || (rule->flags & SECRET) ||
            attributes->items[i].kind != format_kind(rule->format))
            return false;
    }
    return true;
}

CK_RV object_load(const struct token_access *access, int64_t id, struct object **out,
                  uint64_t *revision)
{
    OWNED(object) object = NULL;
    uint64_t seen = 0;
    TRY(object_new(&object));
    TRY(store_object_load(access->store, access->token->id, id, &object->record, &seen));
    if (!is_well_formed(&object->record.attributes))
        return FAIL(CKR_STORE_DAMAGED, "object %lld in the store is damaged; restore a backup",
                    (long long)id);
    TRY(envelopes_check_sum(access, object));
    if (revision)
        *revision = seen;
    *out = TAKE(object);
    return CKR_OK;
}

typedef CK_RV (*store_write)(struct store *store, const struct token_record *token,
                             struct object_record *const *records, size_t length);

static CK_RV write_records(const struct token_access *access, struct object *const *objects,
                           size_t length, store_write write)
{
    struct object_record **records = calloc(length + 1, sizeof(struct object_record *));
    size_t size = 0;
    if (!records)
        return CKR_HOST_MEMORY;
    for (size_t i = 0; i < length; i++)
        if (object_flag(objects[i], CKA_TOKEN))
            records[size++] = &objects[i]->record;
    const CK_RV rv = size == 0 ? CKR_OK : write(access->store, access->token, records, size);
    free(records);
    return rv;
}

CK_RV objects_insert(const struct token_access *access, struct object *const *objects,
                     size_t length)
{
    return write_records(access, objects, length, store_objects_insert);
}

CK_RV objects_update(const struct token_access *access, struct object *const *objects,
                     size_t length)
{
    return write_records(access, objects, length, store_objects_update);
}
