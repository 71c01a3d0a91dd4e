/* From a PIN to the auth value that the TPM compares. */
#include "token/login.h"
#include "token/state.h"

CK_RV pin_to_auth(const struct secret *salt, struct view pin, struct tpm_auth *out)
{
    AUTO(digest) digest = {0};
    TRY(hmac_parts(HASH_SHA256, ARRAY_VIEW(salt->data), PARTS(pin), &digest));
    out->size = digest.size;
    view_copy(out->data, VIEW(digest));
    return CKR_OK;
}

CK_RV plausible_pin_to_auth(const struct secret *salt, struct view pin, size_t least,
                            struct tpm_auth *out)
{
    if (pin.size < least || pin.size > MAX_PIN_SIZE)
        return FAIL(CKR_PIN_INCORRECT, "wrong PIN: a PIN has %zu to %d bytes, so no try was spent",
                    least, MAX_PIN_SIZE);
    return pin_to_auth(salt, pin, out);
}

CK_RV pin_check_size(struct view pin, size_t least)
{
    if (pin.size < least || pin.size > MAX_PIN_SIZE)
        return FAIL(CKR_PIN_LEN_RANGE, "a PIN has %zu to %d bytes", least, MAX_PIN_SIZE);
    return CKR_OK;
}
