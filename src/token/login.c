#include "token/login.h"

#include "object/key.h"
#include "object/keyring.h"
#include "token/pin_tries.h"
#include "token/pin_windows.h"
#include "token/state.h"

static CK_RV user_auth(const struct token_authorization *authorization, struct view pin,
                       struct tpm_auth *out)
{
    if (authorization->guard.kind != GUARD_INDEX && authorization->guard.kind != GUARD_OBJECT)
        return FAIL(CKR_USER_PIN_NOT_INITIALIZED,
                    "the token has no user PIN yet; `holdfast pin reset` sets one");
    return plausible_pin_to_auth(&authorization->user_salt, pin, authorization->least_user_size,
                                 out);
}

CK_RV token_open_root(struct token *token, const struct token_authorization *authorization,
                      struct view pin, struct secret *root)
{
    AUTO(tpm_auth) auth = {0};
    if (authorization->guard.kind == GUARD_NONE)
        return tpm_secret_unseal(token->tpm, root_terms(authorization), NULL,
                                 &authorization->root_sealed, root);
    TRY(user_auth(authorization, pin, &auth));
    return tries_account(token, authorization, CKU_USER,
                         tpm_secret_unseal(token->tpm, root_terms(authorization), &auth,
                                           &authorization->root_sealed, root));
}

CK_RV token_enter(struct token *token, enum role role, const struct secret *root)
{
    LOCK(&token->mutex);
    bytes_clear(&token->root);
    if (role == ROLE_SO)
        TRY(bytes_set(&token->root, ARRAY_VIEW(root->data)));
    const CK_RV rv = keyring_unlock(token->keyring, root);
    if (rv == CKR_OK)
        token->login = role;
    else
        bytes_clear(&token->root);
    return rv;
}

CK_RV token_login(struct token *token, CK_USER_TYPE user, struct view pin)
{
    struct token_authorization authorization;
    AUTO(secret) root = {0};
    TRY(token_refresh(token, &authorization));
    TRY(user == CKU_SO ? token_open_root_as_so(token, &authorization, pin, &root)
                       : token_open_root(token, &authorization, pin, &root));
    return token_enter(token, user == CKU_SO ? ROLE_SO : ROLE_USER, &root);
}

void token_logout(struct token *token)
{
    LOCK(&token->mutex);
    token->login = ROLE_PUBLIC;
    bytes_clear(&token->root);
    bytes_clear(&token->windows);
    keyring_lock(token->keyring);
}

static CK_RV prove(struct token *token, const struct token_authorization *authorization,
                   const struct object *key, const struct tpm_auth *pin, struct pin_proof **out)
{
    AUTO(pin_window_entry) entry = {0};
    if (key_pin_window(key) == 0)
        return tpm_guard_prove(token->tpm, &authorization->guard, pin, NULL, out);
    TRY(pin_windows_prepare(token, key, &entry));
    TRY(tpm_guard_prove(token->tpm, &authorization->guard, pin, &entry.window, out));
    pin_windows_keep(token, &entry);
    return CKR_OK;
}

CK_RV token_prove(struct token *token, const struct object *key, struct view pin,
                  struct pin_proof **out)
{
    struct token_authorization authorization;
    AUTO(tpm_auth) auth = {0};
    TRY(token_refresh(token, &authorization));
    TRY(tpm_binding_check(token->tpm, &authorization.binding));
    TRY(user_auth(&authorization, pin, &auth));
    const CK_RV rv = tries_account(token, &authorization, CKU_USER,
                                   prove(token, &authorization, key, &auth, out));
    /* In re-authentication, the standard has the try that locks the PIN say so. */
    return rv == CKR_PIN_INCORRECT ? tries_locked_or(token, &authorization, rv) : rv;
}
