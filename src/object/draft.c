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

/* The flags, of either half of a pair, that need the TPM to decrypt. */
static const CK_ATTRIBUTE_TYPE decrypting_flags[] = {
    CKA_DECRYPT, CKA_UNWRAP, CKA_DERIVE, CKA_DECAPSULATE, CKA_ENCRYPT, CKA_WRAP, CKA_ENCAPSULATE,
};

bool asks_to_decrypt(const struct attributes *attributes)
{
    for (size_t i = 0; i < LENGTH(decrypting_flags); i++)
        if (attributes_flag(attributes, decrypting_flags[i]))
            return true;
    return false;
}

CK_RV key_drop_impossible_uses(struct object *key)
{
    struct tpm_traits traits;
    TRY(tpm_public_traits(&key->record.blob.public_area, &traits));
    for (size_t i = 0; i < LENGTH(decrypting_flags) && !traits.decrypts; i++)
        if (object_flag(key, decrypting_flags[i]))
            TRY(attributes_put_flag(&key->record.attributes, decrypting_flags[i], false));
    return CKR_OK;
}

/* Where a key has one use, the one that its template names comes before one that is a default. */
static bool forgoes_signing(const struct proposal *proposal, const struct attributes *draft)
{
    return attributes_number(draft, CKA_CLASS) == CKO_PRIVATE_KEY && !proposal->original &&
           proposal->access->token->chip.abilities & TPM_LACKS_DUAL_USE &&
           asks_to_decrypt(proposal->template) && !attributes_find(proposal->template, CKA_SIGN);
}

CK_RV object_propose(const struct proposal *proposal, struct object **out)
{
    AUTO(attributes) draft = {0};
    TRY(draft_attributes(proposal, &draft));
    if (forgoes_signing(proposal, &draft))
        TRY(attributes_put_flag(&draft, CKA_SIGN, false));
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
