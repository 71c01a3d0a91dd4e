#include "login/pin.h"

#include "login/internal.h"
#include "login/pin_tries.h"
#include "login/pin_windows.h"
#include "object/key.h"
#include "object/keyring.h"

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

static CK_RV user_auth(const struct token_authorization *authorization, struct view pin,
                       struct tpm_auth *out)
{
    if (authorization->guard.kind != GUARD_INDEX && authorization->guard.kind != GUARD_OBJECT)
        return FAIL(CKR_USER_PIN_NOT_INITIALIZED,
                    "the token has no user PIN yet; `holdfast pin reset` sets one");
    return plausible_pin_to_auth(&authorization->user_salt, pin, authorization->least_user_size,
                                 out);
}

CK_RV login_open_root(struct login *login, const struct token_authorization *authorization,
                      struct view pin, struct secret *root)
{
    struct tpm *tpm = login->token.tpm;
    const struct seal_terms terms = root_terms(authorization);
    if (authorization->guard.kind == GUARD_NONE)
        return tpm_secret_unseal(tpm, terms, NULL, &authorization->root_sealed, root);
    AUTO(tpm_auth) auth = {0};
    TRY(user_auth(authorization, pin, &auth));
    struct token_authorization confirmed = *authorization;
    tries_confirm(login, &confirmed);
    return tries_account(login, &confirmed, CKU_USER,
                         tpm_secret_unseal(tpm, terms, &auth, &authorization->root_sealed, root));
}

CK_RV login_with_pin(struct login *login, struct view pin)
{
    LOCK(&login->pin_mutex);
    struct token_authorization authorization;
    AUTO(secret) root = {0};
    TRY(login_refresh(login, &authorization));
    const struct endings before = login_endings(login);
    const enum login_state state = login_state(login);
    TRY(login_transition(&(enum login_state){state}, EVENT_USER_PIN));
    TRY(login_open_root(login, &authorization, pin, &root));
    return state == LOGIN_DEFERRED ? login_complete(login, before, &root)
                                   : login_enter(login, EVENT_USER_PIN, &root);
}

CK_RV login_prove_with(struct login *login, const struct object *key,
                       const struct tpm_auth *key_auth, struct view pin, struct pin_proof **out)
{
    struct token_authorization authorization;
    AUTO(tpm_auth) auth = {0};
    AUTO(pin_window_entry) entry = {0};
    const bool has_window = key_pin_window(key) > 0;
    TRY(login_refresh(login, &authorization));
    TRY(tpm_binding_check(login->token.tpm, &authorization.binding));
    TRY(user_auth(&authorization, pin, &auth));
    if (has_window)
        TRY(pin_windows_prepare(key, key_auth, &entry));
    tries_confirm(login, &authorization);
    CK_RV rv = tpm_guard_prove(login->token.tpm, &authorization.guard, &auth,
                               has_window ? &entry.window : NULL, out);
    if (rv == CKR_OK && has_window)
        pin_windows_keep(login, &entry);
    rv = tries_account(login, &authorization, CKU_USER, rv);
    /* In re-authentication, the standard has the try that locks the PIN say so, and log out. */
    if (rv == CKR_PIN_INCORRECT)
        rv = tries_locked_or(login, &authorization, rv);
    if (rv == CKR_PIN_LOCKED)
        login_lock(login);
    return rv;
}

CK_RV login_prove(struct login *login, const struct object *key, struct view pin,
                  struct pin_proof **out)
{
    const struct token_access access = login_access(login);
    AUTO(tpm_auth) key_auth = {0};
    if (key_pin_window(key) > 0)
        TRY(key_auth_value(&access, key, &key_auth));
    return login_prove_with(login, key, &key_auth, pin, out);
}

CK_RV login_check_boot_state(struct login *login)
{
    struct token_authorization authorization;
    TRY(login_refresh(login, &authorization));
    const CK_RV rv = tpm_binding_check(login->token.tpm, &authorization.binding);
    /* On another TPM the PCRs differ too, and binding anew is no remedy. */
    if (rv == CKR_WRONG_BOOT_STATE)
        TRY(tpm_check_parent(login->token.tpm));
    return rv;
}
