/* Setting and changing PINs. Each change takes effect at one point, in the TPM or in the store. */
#include <stdio.h>

#include "base/log.h"
#include "base/settings.h"
#include "crypto/random.h"
#include "object/keyring.h"
#include "token/login.h"
#include "token/recovery_code.h"
#include "token/state.h"

CK_RV pins_seal_so_secret(struct tpm *tpm, struct token_pins *pins, const struct secret *so_secret,
                          struct view pin)
{
    AUTO(tpm_auth) auth = {0};
    AUTO(bytes) code = LOCKED_BYTES;
    if (pins->so_pin_kind == SO_PIN_RECOVERY_CODE) {
        TRY(recovery_code_read(pin, &code));
        pin = VIEW(code);
    }
    TRY(random_fill(pins->so_salt.data, sizeof pins->so_salt.data));
    TRY(pin_to_auth(&pins->so_salt, pin, &auth));
    pins->so_tries.failures = 0;
    return tpm_pin_seal(tpm, &auth, so_secret, &pins->so_sealed);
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

static bool has_pin(const struct token_pins *pins)
{
    return pins->guard.kind == GUARD_INDEX || pins->guard.kind == GUARD_OBJECT;
}

static CK_RV set_first_pin(struct token *token, struct token_pins *pins, const struct secret *root,
                           const struct tpm_auth *admin, const struct tpm_auth *pin)
{
    AUTO(secret) open_key = {0};
    TRY(token_check_terms(token, pins, root, &open_key));
    pins->guard.kind = GUARD_NONE;
    if (pin)
        TRY(make_guard(token, &pins->guard, admin, pin));
    return pins_seal_root(token->tpm, &token->record, pins, root, &open_key);
}

CK_RV pins_set_user(struct token *token, struct token_pins *pins, CK_USER_TYPE by,
                    const struct secret *root, struct view pin)
{
    AUTO(tpm_auth) admin = {0};
    AUTO(tpm_auth) auth = {0};
    if (pin.size == 0)
        return set_first_pin(token, pins, root, NULL, NULL);
    TRY(admin_auth(root, &admin));
    TRY(pin_to_auth(&pins->user_salt, pin, &auth));
    if (!has_pin(pins)) {
        TRY(set_first_pin(token, pins, root, &admin, &auth));
    } else if (by == CKU_USER) {
        TRY(tpm_guard_change_pin(token->tpm, &pins->guard, &admin, &auth));
    } else {
        TRY(token_check_terms(token, pins, root, NULL));
        TRY(tpm_guard_set_pin(token->tpm, &pins->guard, &admin, &auth));
    }
    /* It must not give away more about the PIN than the rule for all PINs does. */
    pins->least_user_size = pin.size < MIN_PIN_SIZE ? 1 : MIN_PIN_SIZE;
    pins->user_tries =
        (struct pin_tries){0, pins->guard.kind == GUARD_INDEX ? pins->guard.limit : 0};
    return CKR_OK;
}

/* With an index the TPM alone holds the PIN, so the store need not be writable to change it. */
static CK_RV begin_change(struct token *token, CK_USER_TYPE user, struct store_turn *turn,
                          struct token_pins *pins)
{
    TRY(token_take_turn(token, turn, pins));
    return user == CKU_USER && pins->guard.kind == GUARD_INDEX ? CKR_OK
                                                               : store_check_writable(token->store);
}

static CK_RV commit_user_pin(struct token *token, struct token_pins *pins, CK_USER_TYPE by,
                             const struct secret *root, struct view pin)
{
    const enum guard_kind before = pins->guard.kind;
    CK_RV rv = pins_set_user(token, pins, by, root, pin);
    if (rv == CKR_OK) {
        const CK_RV saved = store_token_save_pins(token->store, &token->record, pins);
        rv = before == GUARD_INDEX ? CKR_OK : saved;
    }
    /* A TPM has room for few indices, so attempts that fail must not leave one each. */
    TRY(tidy_after(token->store, rv));
    /* The change has taken effect, and nothing that goes wrong from here on may deny it. */
    if (token_refresh(token, NULL) != CKR_OK)
        failure_forget();
    LOCK(&token->mutex);
    token->pins.user_tries = pins->user_tries;
    return CKR_OK;
}

CK_RV token_change_so_pin(struct token *token, struct view old_pin, struct view new_pin,
                          enum so_pin_kind new_kind)
{
    AUTO(store_turn) turn = {0};
    AUTO(secret) so_secret = {0};
    struct token_pins pins;
    TRY(pin_check_size(new_pin, MIN_PIN_SIZE));
    TRY(begin_change(token, CKU_SO, &turn, &pins));
    TRY(token_open_so_secret(token, &pins, old_pin, &so_secret));
    pins.so_pin_kind = new_kind;
    TRY(pins_seal_so_secret(token->tpm, &pins, &so_secret, new_pin));
    return store_token_save_pins(token->store, &token->record, &pins);
}

CK_RV token_change_pin(struct token *token, CK_USER_TYPE user, struct view old_pin,
                       struct view new_pin)
{
    if (user == CKU_SO)
        return token_change_so_pin(token, old_pin, new_pin, SO_PIN_CHOSEN);
    AUTO(store_turn) turn = {0};
    AUTO(secret) root = {0};
    struct token_pins pins;
    TRY(pin_check_size(new_pin, MIN_PIN_SIZE));
    TRY(begin_change(token, user, &turn, &pins));
    TRY(token_open_root(token, &pins, old_pin, &root));
    return commit_user_pin(token, &pins, CKU_USER, &root, new_pin);
}

CK_RV token_reset_pin(struct token *token, struct view new_pin)
{
    AUTO(store_turn) turn = {0};
    AUTO(secret) root = {0};
    struct token_pins pins;
    TRY(token_so_root(token, &root));
    TRY(begin_change(token, CKU_USER, &turn, &pins));
    if (new_pin.size > 0 || has_pin(&pins))
        TRY(pin_check_size(new_pin, MIN_PIN_SIZE));
    return commit_user_pin(token, &pins, CKU_SO, &root, new_pin);
}
