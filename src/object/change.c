#include "object/change.h"

#include "object/computed.h"
#include "object/draft.h"
#include "object/envelopes.h"
#include "object/key.h"
#include "object/key_material.h"

/* Takes over the TPM's part and the envelopes, and checks what the changes claim about the key. */
static CK_RV carry_over(const struct object *original, struct object *object)
{
    const struct object_record *from = &original->record;
    struct object_record *to = &object->record;
    struct public_key numbers;
    to->blob = from->blob;
    to->checksum = from->checksum;
    TRY(object_set_parent(object, from->parent));
    TRY(bytes_set(&to->sealed_auth, VIEW(from->sealed_auth)));
    TRY(bytes_set(&to->sealed_value, VIEW(from->sealed_value)));
    TRY(bytes_set(&to->trust_mac, VIEW(from->trust_mac)));

    const CK_OBJECT_CLASS class = object_number(object, CKA_CLASS);
    if (class == CKO_SECRET_KEY)
        return settle_check_value(&to->attributes, object_bytes(original, CKA_CHECK_VALUE));
    if (class != CKO_PRIVATE_KEY)
        return CKR_OK;
    TRY(key_public(original, &numbers));
    return settle_public_claims(&to->attributes, &numbers);
}

/* Opening the original first means that an edited one is never sealed anew. */
static CK_RV reseal(const struct token_access *access, const struct object *original,
                    struct object *object)
{
    const CK_OBJECT_CLASS class = object_number(object, CKA_CLASS);
    TRY(envelopes_open(access, original, object));
    if (class == CKO_DATA)
        TRY(data_place_value(object));
    if (class == CKO_SECRET_KEY)
        TRY(key_move_to_tpm(access, object));
    return envelopes_close(access, object);
}

CK_RV object_copy(const struct token_access *access, const struct object *original,
                  const struct attributes *changes, struct object **out)
{
    OWNED(object) copy = NULL;
    if (!object_flag(original, CKA_COPYABLE))
        return CKR_ACTION_PROHIBITED;
    TRY(object_propose(&(struct proposal){access, WAY_COPY, changes, original}, &copy));
    TRY(carry_over(original, copy));
    TRY(reseal(access, original, copy));
    *out = TAKE(copy);
    return CKR_OK;
}

CK_RV object_change(const struct token_access *access, const struct object *original,
                    const struct attributes *changes, struct object **out)
{
    const bool on_token = object_flag(original, CKA_TOKEN);
    OWNED(object) changed = NULL;
    bool differs = true;
    if (on_token && access->read_only)
        return CKR_SESSION_READ_ONLY;
    if (!object_flag(original, CKA_MODIFIABLE))
        return CKR_ACTION_PROHIBITED;
    TRY(object_new(&changed));
    changed->record.id = original->record.id;
    changed->record.revision = original->record.revision;
    TRY(draft_attributes(&(struct proposal){access, WAY_SET, changes, original},
                         &changed->record.attributes));
    TRY(carry_over(original, changed));

    /* A new name leaves the envelopes as they are, and so needs neither a key nor the TPM. */
    if (on_token)
        TRY(envelopes_differ(access, original, changed, &differs));
    if (differs)
        TRY(reseal(access, original, changed));
    *out = TAKE(changed);
    return CKR_OK;
}
