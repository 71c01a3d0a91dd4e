/* Setting and changing PINs. Each change takes effect at one point, in the TPM or in the store. */
#include <stdio.h>

#include "base/log.h"
#include "base/settings.h"
#include "crypto/random.h"
#include "object/keyring.h"
#include "token/pins.h"
#include "token/recovery_code.h"
#include "token/state.h"

CK_RV authorization_seal_so_secret(struct tpm *tpm, struct token_authorization *authorization,
                                   const struct secret *so_secret, struct view pin)
{
    AUTO(tpm_auth) auth = {0};
    AUTO(bytes) code = LOCKED_BYTES;
    if (authorization->so_pin_kind == SO_PIN_RECOVERY_CODE) {
        TRY(recovery_code_read(pin, &code));
        pin = VIEW(code);
    }
    TRY(random_fill(authorization->so_salt.data, sizeof authorization->so_salt.data));
    TRY(pin_to_auth(&authorization->so_salt, pin, &auth));
    authorization->so_tries.failures = 0;
    return tpm_pin_seal(tpm, &auth, so_secret, &authorization->so_sealed);
}

static CK_RV make_index(struct token *token, struct tpm_guard *guard, const struct tpm_auth *admin,
                        const struct tpm_auth *pin)
{
    struct unowned_index unowned = {.admin = guard->admin.public_area};
    (void)snprintf(unowned.tcti, sizeof unowned.tcti, "%s", settings_tcti(token->record.tcti));
    TRY(tpm_guard_choose_index(token->tpm, &unowned.index));
    TRY(store_unowned_index_add(token->store, &unowned));
    guard->kind = GUARD_INDEX;
    guard->index = unowned.index;
    return tpm_guard_create(token->tpm, guard, admin, pin);
}

static CK_RV make_guard(struct token *token, struct tpm_guard *guard, const struct tpm_auth *admin,
                        const struct tpm_auth *pin)
{
    const CK_RV rv = make_index(token, guard, admin, pin);
    if (rv != CKR_FUNCTION_NOT_SUPPORTED)
        return rv;
    log_line(LOG_LEVEL_INFO, "the PIN will be under the TPM-wide lockout");
    failure_forget();
    guard->kind = GUARD_OBJECT;
    guard->index = 0;
    return tpm_guard_create(token->tpm, guard, admin, pin);
}

static bool has_pin(const struct token_authorization *authorization)
{
    return authorization->guard.kind == GUARD_INDEX || authorization->guard.kind == GUARD_OBJECT;
}

static CK_RV set_first_pin(struct token *token, struct token_authorization *authorization,
                           const struct secret *root, const struct tpm_auth *admin,
                           const struct tpm_auth *pin)
{
    AUTO(secret) open_key = {0};
    TRY(token_check_terms(token, authorization, root, &open_key));
    authorization->guard.kind = GUARD_NONE;
    if (pin)
        TRY(make_guard(token, &authorization->guard, admin, pin));
    return authorization_seal_root(token->tpm, &token->record, authorization, root, &open_key);
}

CK_RV authorization_set_user(struct token *token, struct token_authorization *authorization,
                             CK_USER_TYPE by, const struct secret *root, struct view pin)
{
    AUTO(tpm_auth) admin = {0};
    AUTO(tpm_auth) auth = {0};
    if (pin.size == 0)
        return set_first_pin(token, authorization, root, NULL, NULL);
    TRY(admin_auth(root, &admin));
    TRY(pin_to_auth(&authorization->user_salt, pin, &auth));
    if (!has_pin(authorization)) {
        TRY(set_first_pin(token, authorization, root, &admin, &auth));
    } else if (by == CKU_USER) {
        TRY(tpm_guard_change_pin(token->tpm, &authorization->guard, &admin, &auth));
    } else {
        TRY(token_check_terms(token, authorization, root, NULL));
        TRY(tpm_guard_set_pin(token->tpm, &authorization->guard, &admin, &auth));
    }
    /* It must not give away more about the PIN than the rule for all PINs does. */
    authorization->least_user_size = pin.size < MIN_PIN_SIZE ? 1 : MIN_PIN_SIZE;
    authorization->user_tries = (struct pin_tries){
        0, authorization->guard.kind == GUARD_INDEX ? authorization->guard.limit : 0};
    return CKR_OK;
}

/* With an index the TPM alone holds the PIN, so the store need not be writable to change it. */
static CK_RV begin_change(struct token *token, CK_USER_TYPE user, struct store_lock *lock,
                          struct token_authorization *authorization)
{
    TRY(token_lock_store(token, lock, authorization));
    return user == CKU_USER && authorization->guard.kind == GUARD_INDEX
               ? CKR_OK
               : store_check_writable(token->store);
}

static CK_RV commit_user_pin(struct token *token, struct token_authorization *authorization,
                             CK_USER_TYPE by, const struct secret *root, struct view pin)
{
    const enum guard_kind before = authorization->guard.kind;
    CK_RV rv = authorization_set_user(token, authorization, by, root, pin);
    if (rv == CKR_OK) {
        const CK_RV saved =
            store_token_save_authorization(token->store, &token->record, authorization);
        rv = before == GUARD_INDEX ? CKR_OK : saved;
    }
    /* A TPM has room for few indices, so attempts that fail must not leave one each. */
    TRY(tidy_after(token->store, rv));
    /* The change has taken effect, and nothing that goes wrong from here on may deny it. */
    if (token_refresh(token, NULL) != CKR_OK)
        failure_forget();
    login_update(token->login, authorization);
    return CKR_OK;
}

CK_RV token_change_so_pin(struct token *token, struct view old_pin, struct view new_pin,
                          enum so_pin_kind new_kind)
{
    AUTO(store_lock) lock = {0};
    AUTO(secret) so_secret = {0};
    struct token_authorization authorization;
    TRY(pin_check_size(new_pin, MIN_PIN_SIZE));
    TRY(begin_change(token, CKU_SO, &lock, &authorization));
    TRY(token_open_so_secret(token, &authorization, old_pin, &so_secret));
    authorization.so_pin_kind = new_kind;
    TRY(authorization_seal_so_secret(token->tpm, &authorization, &so_secret, new_pin));
    return store_token_save_authorization(token->store, &token->record, &authorization);
}

CK_RV token_change_pin(struct token *token, CK_USER_TYPE user, struct view old_pin,
                       struct view new_pin)
{
    if (user == CKU_SO)
        return token_change_so_pin(token, old_pin, new_pin, SO_PIN_CHOSEN);
    AUTO(store_lock) lock = {0};
    AUTO(secret) root = {0};
    struct token_authorization authorization;
    TRY(pin_check_size(new_pin, MIN_PIN_SIZE));
    TRY(begin_change(token, user, &lock, &authorization));
    TRY(login_open_root(token->login, &authorization, old_pin, &root));
    return commit_user_pin(token, &authorization, CKU_USER, &root, new_pin);
}

CK_RV token_reset_pin(struct token *token, struct view new_pin)
{
    AUTO(store_lock) lock = {0};
    AUTO(secret) root = {0};
    struct token_authorization authorization;
    TRY(login_so_root(token->login, &root));
    TRY(begin_change(token, CKU_USER, &lock, &authorization));
    if (new_pin.size > 0 || has_pin(&authorization))
        TRY(pin_check_size(new_pin, MIN_PIN_SIZE));
    return commit_user_pin(token, &authorization, CKU_SO, &root, new_pin);
}
