#include "object/draft.h"

#include <stdlib.h>

#include "base/text.h"
#include "crypto/random.h"

enum {
    UNIQUE_ID_BYTES = 16
};

CK_RV object_from_draft(const struct attributes *draft, struct object **out)
{
    OWNED(object) object = NULL;
    uint8_t id[UNIQUE_ID_BYTES];
    char digits[2 * sizeof id + 1];
    TRY(random_fill(id, sizeof id));
    text_hex(ARRAY_VIEW(id), digits);
    TRY(object_new(&object));
    TRY(attributes_put_all(&object->record.attributes, draft));
    TRY(attributes_put_bytes(&object->record.attributes, CKA_UNIQUE_ID, view_of_string(digits)));
    *out = TAKE(object);
    return CKR_OK;
}

CK_RV object_propose(const struct proposal *proposal, struct object **out)
{
    AUTO(attributes) draft = {0};
    TRY(draft_attributes(proposal, &draft));
    return object_from_draft(&draft, out);
}

CK_RV object_set_parent(struct object *object, const struct tpm_parent *parent)
{
    if (!parent)
        return CKR_OK;
    object->record.parent = malloc(sizeof *parent);
    if (!object->record.parent)
        return CKR_HOST_MEMORY;
    *object->record.parent = *parent;
    return CKR_OK;
}

CK_RV template_for_key(const struct attributes *template, CK_OBJECT_CLASS class, CK_KEY_TYPE type,
                       struct attributes *out)
{
    TRY(attributes_put_number(out, CKA_CLASS, class));
    TRY(attributes_put_number(out, CKA_KEY_TYPE, type));
    return attributes_merge(out, template);
}

CK_RV data_place_value(struct object *object)
{
    struct attributes *attributes = &object->record.attributes;
    const struct attribute *bare = attributes_find(attributes, CKA_VALUE);
    if (!object_flag(object, CKA_PRIVATE))
        return bare ? CKR_OK : attributes_put_bytes(attributes, CKA_VALUE, VIEW(object->secret));
    if (bare)
        TRY(bytes_set(&object->secret, VIEW(bare->content)));
    attributes_remove(attributes, CKA_VALUE);
    return CKR_OK;
}
