#include "escrow/escrowed_keys.h"

#include "cli/output.h"
#include "object/escrow_record.h"
#include "object/persist.h"

bool is_outside_escrow(const struct object *object)
{
    const struct object_record *record = &object->record;
    return record->blob.private_area.size > 0 &&
           (record->parent || !tpm_escrow_could_cover(&record->blob));
}

CK_RV escrow_check_keys(const struct token_access *access)
{
    AUTO(ids) ids = {0};
    if (!token_has_escrow(access->token))
        return CKR_OK;
    TRY(store_object_candidates(access->store, access->token->id, &(struct attributes){0}, &ids));
    for (size_t i = 0; i < ids.size; i++) {
        OWNED(object) object = NULL;
        const CK_RV rv = object_load(access, ids.items[i], &object, NULL);
        if (rv == CKR_STORE_DAMAGED || rv == CKR_OBJECT_HANDLE_INVALID)
            continue;
        TRY(rv);
        if (is_outside_escrow(object))
            return FAIL(CKR_STORE_DAMAGED,
                        "token '%s' has an escrow key, but its key '%s' was made without it. "
                        "Someone may have added the escrow key, to copy each later key; make a new "
                        "token, and replace the keys of this one",
                        access->token->label, SHOWN(object_bytes(object, CKA_LABEL)));
    }
    failure_forget();
    return CKR_OK;
}
