#include "object/token_access.h"

CK_RV access_authorization(const struct token_access *access, struct token_authorization *out)
{
    struct token_record now;
    if (access->token->id == 0) {
        *out = access->token->authorization;
        return CKR_OK;
    }
    const CK_RV rv = store_token_load(access->store, access->token->slot, &now);
    if (rv != CKR_OK && rv != CKR_SLOT_ID_INVALID)
        return rv;
    if (rv != CKR_OK || now.id != access->token->id ||
        strcmp(now.serial, access->token->serial) != 0)
        return FAIL(CKR_DEVICE_REMOVED, "the token has been deleted or initialised anew");
    *out = now.authorization;
    return CKR_OK;
}

CK_FLAGS pin_tries_flags(struct pin_tries tries, CK_USER_TYPE user)
{
    const bool so = user == CKU_SO;
    CK_FLAGS flags = 0;
    if (tries.failures > 0)
        flags |= so ? CKF_SO_PIN_COUNT_LOW : CKF_USER_PIN_COUNT_LOW;
    if (tries.limit > 0 && tries.failures >= tries.limit)
        flags |= so ? CKF_SO_PIN_LOCKED : CKF_USER_PIN_LOCKED;
    else if (tries.failures + 1 == tries.limit)
        flags |= so ? CKF_SO_PIN_FINAL_TRY : CKF_USER_PIN_FINAL_TRY;
    return flags;
}
