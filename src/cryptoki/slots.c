/* Slot and token management functions. */
#include <stdio.h>

#include "base/text.h"
#include "cryptoki/gate.h"
#include "cryptoki/names.h"
#include "login/pin_tries.h"
#include "token/pins.h"

CK_RV C_GetSlotList(CK_BBOOL token_present, CK_SLOT_ID *slot_list, CK_ULONG *length)
{
    AUTO(call) call = {0};
    TRY(call_enter(&call));
    if (!length)
        return CKR_ARGUMENTS_BAD;
    AUTO(ids) ids = {0};
    TRY(slots_list(call.slots, token_present, &ids));
    const bool fits = slot_list && *length >= ids.size;
    *length = ids.size;
    for (size_t i = 0; fits && i < ids.size; i++)
        slot_list[i] = (CK_SLOT_ID)ids.items[i];
    return fits || !slot_list ? CKR_OK : CKR_BUFFER_TOO_SMALL;
}

CK_RV C_GetSlotInfo(CK_SLOT_ID id, CK_SLOT_INFO *info)
{
    AUTO(call) call = {0};
    TRY(call_enter(&call));
    OWNED(slot) slot = NULL;
    const CK_RV rv = slots_get(call.slots, id, &slot);
    if (!slots_show_absent(rv))
        TRY(rv);
    if (!info)
        return CKR_ARGUMENTS_BAD;

    /* Only a removable device may be absent, which is how an unreadable token is shown. */
    *info = (CK_SLOT_INFO){.flags = CKF_HW_SLOT |
                                    (rv == CKR_OK ? CKF_TOKEN_PRESENT : CKF_REMOVABLE_DEVICE),
                           .hardwareVersion = {2, 0},
                           .firmwareVersion = {HOLDFAST_VERSION_MAJOR, HOLDFAST_VERSION_MINOR}};
    char description[sizeof info->slotDescription];
    snprintf(description, sizeof description, SLOT_NAME, id);
    text_pad(info->slotDescription, sizeof info->slotDescription, description);
    text_pad(info->manufacturerID, sizeof info->manufacturerID, MANUFACTURER_NAME);
    return CKR_OK;
}

/* Never CKF_WRITE_PROTECTED: OpenSSH opens a read/write session even on a read-only store. */
static CK_FLAGS token_flags(const struct token_authorization *authorization)
{
    CK_FLAGS flags = CKF_TOKEN_INITIALIZED;
    if (authorization->guard.kind != GUARD_UNSET)
        flags |= CKF_USER_PIN_INITIALIZED;
    if (authorization->guard.kind != GUARD_NONE)
        flags |= CKF_LOGIN_REQUIRED | CKF_SECONDARY_AUTHENTICATION;
    return flags | pin_tries_flags(authorization->user_tries, CKU_USER) |
           pin_tries_flags(authorization->so_tries, CKU_SO);
}

static void describe_blank(CK_TOKEN_INFO *info)
{
    *info = (CK_TOKEN_INFO){.flags = CKF_RNG | CKF_DUAL_CRYPTO_OPERATIONS,
                            .ulMaxSessionCount = MAX_SESSIONS,
                            .ulMaxRwSessionCount = MAX_SESSIONS,
                            .ulMaxPinLen = MAX_PIN_SIZE,
                            .ulMinPinLen = MIN_PIN_SIZE,
                            .ulTotalPublicMemory = CK_UNAVAILABLE_INFORMATION,
                            .ulFreePublicMemory = CK_UNAVAILABLE_INFORMATION,
                            .ulTotalPrivateMemory = CK_UNAVAILABLE_INFORMATION,
                            .ulFreePrivateMemory = CK_UNAVAILABLE_INFORMATION,
                            .hardwareVersion = {2, 0}};
    text_pad(info->label, sizeof info->label, "");
    text_pad(info->manufacturerID, sizeof info->manufacturerID, MANUFACTURER_NAME);
    text_pad(info->model, sizeof info->model, MODEL_NAME);
    text_pad(info->serialNumber, sizeof info->serialNumber, "");
    text_pad(info->utcTime, sizeof info->utcTime, "");
}

static CK_RV describe_token(struct slot *slot, CK_TOKEN_INFO *info)
{
    struct token_authorization authorization;
    TRY(tries_refresh(slot->login, &authorization));
    const struct token_record *record = token_record(slot->token);
    const struct session_counts sessions = slot_sessions(slot);
    text_pad(info->label, sizeof info->label, record->label);
    text_pad(info->serialNumber, sizeof info->serialNumber, record->serial);
    info->flags |= token_flags(&authorization);
    info->ulSessionCount = sessions.all;
    info->ulRwSessionCount = sessions.read_write;
    info->firmwareVersion = (CK_VERSION){(CK_BYTE)(record->chip.firmware >> 48),
                                         (CK_BYTE)(record->chip.firmware >> 32)};

    /* A PIN that came from another provider may be shorter, and some clients would not send it. */
    if (authorization.least_user_size > 0 && authorization.least_user_size < MIN_PIN_SIZE)
        info->ulMinPinLen = authorization.least_user_size;
    return CKR_OK;
}

CK_RV C_GetTokenInfo(CK_SLOT_ID id, CK_TOKEN_INFO *info)
{
    AUTO(call) call = {0};
    TRY(call_enter(&call));
    OWNED(slot) slot = NULL;
    TRY(slots_get(call.slots, id, &slot));
    if (!info)
        return CKR_ARGUMENTS_BAD;
    describe_blank(info);
    return slot ? describe_token(slot, info) : CKR_OK;
}

/* The blank token's chip has not been asked, so it promises nothing. */
static CK_RV chip_in(const struct call *call, CK_SLOT_ID id, struct tpm_chip *chip)
{
    OWNED(slot) slot = NULL;
    TRY(slots_get(call->slots, id, &slot));
    *chip = slot ? token_record(slot->token)->chip : (struct tpm_chip){0};
    return CKR_OK;
}

CK_RV C_GetMechanismList(CK_SLOT_ID id, CK_MECHANISM_TYPE *list, CK_ULONG *length)
{
    AUTO(call) call = {0};
    TRY(call_enter(&call));
    struct tpm_chip chip;
    TRY(chip_in(&call, id, &chip));
    return length ? mechanism_list(&chip, list, length) : CKR_ARGUMENTS_BAD;
}

CK_RV C_GetMechanismInfo(CK_SLOT_ID id, CK_MECHANISM_TYPE type, CK_MECHANISM_INFO *info)
{
    AUTO(call) call = {0};
    TRY(call_enter(&call));
    struct tpm_chip chip;
    TRY(chip_in(&call, id, &chip));
    return info ? mechanism_info(&chip, type, info) : CKR_ARGUMENTS_BAD;
}

CK_RV C_InitToken(CK_SLOT_ID id, CK_UTF8CHAR *pin, CK_ULONG pin_size, CK_UTF8CHAR *label)
{
    AUTO(call) call = {0};
    TRY(call_enter(&call));
    if (!pin || !label)
        return CKR_ARGUMENTS_BAD;

    /* The label should be padded with blanks, but some callers pass a C string. */
    size_t size = strnlen((const char *)label, TOKEN_LABEL_SIZE);
    while (size > 0 && label[size - 1] == ' ')
        size--;
    char text[TOKEN_LABEL_SIZE + 1] = "";
    memcpy(text, label, size);
    return slots_init_token(call.slots, id, view_of(pin, pin_size), text);
}

CK_RV C_InitPIN(CK_SESSION_HANDLE session, CK_UTF8CHAR *pin, CK_ULONG pin_size)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (call.access.role != ROLE_SO)
        return CKR_USER_NOT_LOGGED_IN;
    if (!is_buffer(pin, pin_size))
        return CKR_ARGUMENTS_BAD;
    return token_reset_pin(call.slot->token, view_of(pin, pin_size));
}

CK_RV C_SetPIN(CK_SESSION_HANDLE session, CK_UTF8CHAR *old_pin, CK_ULONG old_size,
               CK_UTF8CHAR *new_pin, CK_ULONG new_size)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (call.access.read_only)
        return CKR_SESSION_READ_ONLY;
    if (!is_buffer(old_pin, old_size) || !is_buffer(new_pin, new_size))
        return CKR_ARGUMENTS_BAD;
    return token_change_pin(call.slot->token, call.access.role == ROLE_SO ? CKU_SO : CKU_USER,
                            view_of(old_pin, old_size), view_of(new_pin, new_size));
}
