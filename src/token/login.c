#include "token/login.h"

#include "object/keyring.h"
#include "token/recovery_code.h"
#include "token/state.h"

CK_RV root_from_so_secret(const struct secret *so_secret, struct secret *root)
{
    return secret_derive(so_secret, "root", root);
}

CK_RV pin_to_auth(const struct secret *salt, struct view pin, struct tpm_auth *out)
{
    AUTO(digest) digest = {0};
    TRY(hmac_parts(HASH_SHA256, ARRAY_VIEW(salt->data), PARTS(pin), &digest));
    out->size = digest.size;
    view_copy(out->data, VIEW(digest));
    return CKR_OK;
}

/* The count is a courtesy: the TPM keeps the one that matters, so a read-only store is no fault. */
static void record_tries(struct token *token, CK_USER_TYPE user, struct pin_tries tries)
{
    if (store_token_save_tries(token->store, &token->record, user, tries) != CKR_OK)
        failure_forget();
    LOCK(&token->mutex);
    *(user == CKU_SO ? &token->pins.so_tries : &token->pins.user_tries) = tries;
}

static CK_RV ask_for_tries(struct token *token, const struct token_pins *pins, CK_USER_TYPE user,
                           struct pin_tries *out)
{
    static const struct tpm_guard under_lockout = {.kind = GUARD_OBJECT};
    return tpm_guard_tries(token->tpm, user == CKU_SO ? &under_lockout : &pins->guard,
                           &out->failures, &out->limit);
}

static void take_in_forgiveness(struct token *token, struct token_pins *pins, CK_USER_TYPE user)
{
    struct pin_tries *tries = user == CKU_SO ? &pins->so_tries : &pins->user_tries;
    struct pin_tries now;
    if (tries->failures == 0 || tries->limit == 0 || tries->failures < tries->limit - 1)
        return;
    if (ask_for_tries(token, pins, user, &now) != CKR_OK) {
        failure_forget();
    } else if (now.failures < tries->failures && now.failures < now.limit) {
        record_tries(token, user, now);
        *tries = now;
    }
}

CK_RV token_refresh_tries(struct token *token, struct token_pins *pins)
{
    TRY(token_refresh(token, pins));
    take_in_forgiveness(token, pins, CKU_USER);
    take_in_forgiveness(token, pins, CKU_SO);
    return CKR_OK;
}

static struct pin_tries count_failure(struct token *token, const struct token_pins *pins,
                                      CK_USER_TYPE user)
{
    const struct pin_tries before = user == CKU_SO ? pins->so_tries : pins->user_tries;
    struct pin_tries now;
    if (ask_for_tries(token, pins, user, &now) == CKR_OK)
        return now;
    return (struct pin_tries){before.failures + 1, before.limit};
}

static struct lockout_advice remedy(struct token *token, const struct token_pins *pins,
                                    CK_USER_TYPE user)
{
    if (user == CKU_USER && pins->guard.kind == GUARD_INDEX)
        return (struct lockout_advice){"`holdfast pin reset` unlocks it with the recovery code"};
    return tpm_lockout_advice(token->tpm);
}

static CK_RV explain(struct token *token, const struct token_pins *pins, CK_USER_TYPE user,
                     CK_RV rv, struct pin_tries tries)
{
    const char *what = user == CKU_SO ? "recovery code or SO PIN" : "PIN";
    if (rv == CKR_PIN_LOCKED)
        return FAIL(rv, "the %s is locked after too many wrong tries; %s", what,
                    remedy(token, pins, user).text);
    if (tries.limit == 0)
        return FAIL(rv, "wrong %s", what);
    if (tries.failures >= tries.limit)
        return FAIL(rv, "wrong %s, and now it is locked; %s", what, remedy(token, pins, user).text);
    const uint32_t left = tries.limit - tries.failures;
    return FAIL(rv, "wrong %s; %u %s left", what, left, left == 1 ? "try" : "tries");
}

/* Keeps the token's flags in step with how a proof went, and passes its result on. */
static CK_RV account(struct token *token, const struct token_pins *pins, CK_USER_TYPE user,
                     CK_RV rv)
{
    struct pin_tries tries = user == CKU_SO ? pins->so_tries : pins->user_tries;
    if (rv == CKR_OK && tries.failures > 0)
        record_tries(token, user, (struct pin_tries){0, tries.limit});
    if (rv != CKR_PIN_INCORRECT && rv != CKR_PIN_LOCKED)
        return rv;
    tries = count_failure(token, pins, user);
    if (rv == CKR_PIN_LOCKED)
        tries.failures = tries.limit = tries.limit > 0 ? tries.limit : 1;
    record_tries(token, user, tries);
    return explain(token, pins, user, rv, tries);
}

static CK_RV plausible_auth(const struct secret *salt, struct view pin, size_t least,
                            struct tpm_auth *out)
{
    if (pin.size < least || pin.size > MAX_PIN_SIZE)
        return FAIL(CKR_PIN_INCORRECT, "wrong PIN: a PIN has %zu to %d bytes, so no try was spent",
                    least, MAX_PIN_SIZE);
    return pin_to_auth(salt, pin, out);
}

static CK_RV user_auth(const struct token_pins *pins, struct view pin, struct tpm_auth *out)
{
    if (pins->guard.kind != GUARD_INDEX && pins->guard.kind != GUARD_OBJECT)
        return FAIL(CKR_USER_PIN_NOT_INITIALIZED,
                    "the token has no user PIN yet; `holdfast pin reset` sets one");
    return plausible_auth(&pins->user_salt, pin, pins->least_user_size, out);
}

CK_RV token_open_root(struct token *token, const struct token_pins *pins, struct view pin,
                      struct secret *root)
{
    AUTO(tpm_auth) auth = {0};
    if (pins->guard.kind == GUARD_NONE)
        return secret_unseal(token->tpm, &(struct tpm_key){.blob = &pins->root_sealed}, root);
    TRY(user_auth(pins, pin, &auth));
    return account(token, pins, CKU_USER,
                   tpm_guard_unseal(token->tpm, &pins->guard, &auth, &pins->root_sealed, root));
}

static CK_RV unseal_so_secret(struct token *token, const struct token_pins *pins, struct view pin,
                              struct secret *out)
{
    AUTO(tpm_key) sealed = {.blob = &pins->so_sealed};
    AUTO(bytes) content = {0};
    TRY(plausible_auth(&pins->so_salt, pin, MIN_PIN_SIZE, &sealed.auth));
    TRY(account(token, pins, CKU_SO, tpm_pin_unseal(token->tpm, &sealed, &content)));
    return secret_from_view(VIEW(content), out);
}

/*
 * A format 1 token's SO PIN is most often a recovery code, but 32 hex digits may be the user's own.
 * So the code goes first and then the entry as it is, which alone gets a last try unless it is in a
 * code's groups. Whichever passes settles the kind.
 */
static CK_RV unseal_either_way(struct token *token, struct token_pins *pins, struct view entry,
                               struct view code, struct secret *out)
{
    struct pin_tries tries;
    TRY(ask_for_tries(token, pins, CKU_SO, &tries));
    if (tries.failures + 1 < tries.limit || recovery_code_is_grouped(entry)) {
        const CK_RV rv = unseal_so_secret(token, pins, code, out);
        if (rv == CKR_OK)
            pins->so_pin_kind = SO_PIN_RECOVERY_CODE;
        if (rv != CKR_PIN_INCORRECT || tries.failures + 1 >= tries.limit)
            return rv;
        pins->so_tries = (struct pin_tries){tries.failures + 1, tries.limit};
    }
    TRY(unseal_so_secret(token, pins, entry, out));
    failure_forget();
    pins->so_pin_kind = SO_PIN_CHOSEN;
    return CKR_OK;
}

CK_RV token_open_so_secret(struct token *token, struct token_pins *pins, struct view pin,
                           struct secret *out)
{
    if (pins->so_pin_kind == SO_PIN_CHOSEN)
        return unseal_so_secret(token, pins, pin, out);
    AUTO(bytes) code = LOCKED_BYTES;
    const CK_RV rv = recovery_code_read(pin, &code);
    if (rv == CKR_PIN_INCORRECT && pins->so_pin_kind == SO_PIN_UNKNOWN) {
        failure_forget();
        return unseal_so_secret(token, pins, pin, out);
    }
    TRY(rv);
    if (pins->so_pin_kind == SO_PIN_UNKNOWN && !view_equal(VIEW(code), pin))
        return unseal_either_way(token, pins, pin, VIEW(code), out);
    return unseal_so_secret(token, pins, VIEW(code), out);
}

/* A new SO PIN has a new salt, so the kind cannot land on one that has been set meanwhile. */
static CK_RV record_so_pin_kind(struct token *token, const struct token_pins *settled)
{
    AUTO(store_turn) turn = {0};
    struct token_pins pins;
    TRY(token_take_turn(token, &turn, &pins));
    if (!view_equal(ARRAY_VIEW(pins.so_salt.data), ARRAY_VIEW(settled->so_salt.data)))
        return CKR_OK;
    pins.so_pin_kind = settled->so_pin_kind;
    TRY(store_token_save_pins(token->store, &token->record, &pins));
    return token_refresh(token, NULL);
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
    struct token_pins pins;
    AUTO(secret) so_secret = {0};
    AUTO(secret) root = {0};
    TRY(token_refresh(token, &pins));
    if (user != CKU_SO) {
        TRY(token_open_root(token, &pins, pin, &root));
        return token_enter(token, ROLE_USER, &root);
    }
    const enum so_pin_kind recorded = pins.so_pin_kind;
    TRY(token_open_so_secret(token, &pins, pin, &so_secret));
    if (pins.so_pin_kind != recorded && record_so_pin_kind(token, &pins) != CKR_OK)
        failure_forget();
    TRY(root_from_so_secret(&so_secret, &root));
    return token_enter(token, ROLE_SO, &root);
}

void token_logout(struct token *token)
{
    LOCK(&token->mutex);
    token->login = ROLE_PUBLIC;
    bytes_clear(&token->root);
    keyring_lock(token->keyring);
}

static struct pin_tries known_user_tries(struct token *token)
{
    LOCK(&token->mutex);
    return token->pins.user_tries;
}

CK_RV token_prove(struct token *token, UNUSED const struct object *key, struct view pin,
                  struct pin_proof **out)
{
    struct token_pins pins;
    AUTO(tpm_auth) auth = {0};
    TRY(token_refresh(token, &pins));
    TRY(user_auth(&pins, pin, &auth));
    const CK_RV rv =
        account(token, &pins, CKU_USER, tpm_guard_prove(token->tpm, &pins.guard, &auth, out));

    /* In re-authentication, the standard has the try that locks the PIN say so. */
    const struct pin_tries tries = known_user_tries(token);
    if (rv == CKR_PIN_INCORRECT && (pin_tries_flags(tries, CKU_USER) & CKF_USER_PIN_LOCKED))
        return explain(token, &pins, CKU_USER, CKR_PIN_LOCKED, tries);
    return rv;
}
