#include "backup/damage_count.h"

#include "object/escrow_record.h"
#include "object/persist.h"

static CK_RV count_objects(const struct token_access *access, struct damage_count *damage)
{
    AUTO(ids) ids = {0};
    TRY(store_object_candidates(access->store, access->token->id, &(struct attributes){0}, &ids));
    for (size_t i = 0; i < ids.size; i++) {
        OWNED(object) object = NULL;
        const CK_RV rv = object_load(access, ids.items[i], &object, NULL);
        damage->sound_objects += rv == CKR_OK;
        damage->damaged_objects += rv == CKR_STORE_DAMAGED;
        if (rv != CKR_STORE_DAMAGED && rv != CKR_OBJECT_HANDLE_INVALID)
            TRY(rv);
    }
    return CKR_OK;
}

CK_RV damage_count_take(struct store *store, struct damage_count *out)
{
    *out = (struct damage_count){0};
    AUTO(ids) slots = {0};
    TRY(store_slots(store, &slots));
    for (size_t i = 0; i < slots.size; i++) {
        struct token_record record;
        const CK_RV rv = store_token_load(store, slots.items[i], &record);
        out->damaged_tokens += rv == CKR_STORE_DAMAGED;
        if (rv == CKR_STORE_DAMAGED || rv == CKR_SLOT_ID_INVALID)
            continue;
        TRY(rv);
        const CK_RV form = escrow_record_check_form(&record);
        TRY(form == CKR_STORE_DAMAGED ? CKR_OK : form);
        out->damaged_tokens += form == CKR_STORE_DAMAGED;
        out->escrowed_tokens += form == CKR_OK && token_has_escrow(&record);
        TRY(count_objects(&(struct token_access){.store = store, .token = &record}, out));
    }
    return CKR_OK;
}
