#include "login/authorize.h"

#include <stdio.h>

#include "base/text.h"
#include "login/internal.h"
#include "login/pin.h"
#include "login/pin_tries.h"
#include "login/pin_windows.h"
#include "object/key.h"
#include "object/keyring.h"
#include "tpm/authorization/preparation.h"

enum {
    MAX_QUESTIONS = 3 /* for one use; a pinentry too may be a script with one answer */
};

void key_use_clear(struct key_use *use)
{
    pin_proof_free(TAKE(use->proof));
}

struct token_access key_use_access(struct key_use *use, struct token_access access)
{
    access.authorize = login_authorize;
    access.use = use;
    return access;
}

void login_prepare(struct login *login, const struct pin_request *request)
{
    struct token_authorization authorization;
    if (login_refresh(login, &authorization) != CKR_OK)
        failure_forget();
    else
        tpm_prepare_for_pin(login->token.tpm, root_terms(&authorization),
                            request->is_locked ? &authorization.root_sealed : NULL);
}

void login_end_preparation(struct login *login)
{
    tpm_end_preparation(login->token.tpm);
}

static void warn_of_tries(struct pin_tries tries, struct pin_request *out)
{
    if (tries.failures == 0 || tries.limit == 0)
        return;
    const uint32_t left = tries.limit - tries.failures;
    if (tries.failures >= tries.limit)
        snprintf(out->warning, sizeof out->warning,
                 "The PIN is locked; `holdfast doctor` says how to unlock it.");
    else
        snprintf(out->warning, sizeof out->warning, "The last PIN was wrong; %u %s left.", left,
                 left == 1 ? "try" : "tries");
}

/* Makes a sentence of the cause that this thread has noted for `rv`. */
static void warn_of_failure(CK_RV rv, struct pin_request *out)
{
    const char *cause = failure_cause(rv);
    char *warning = out->warning;
    text_escape(view_of_string(cause ? cause : "the key cannot be used; run `holdfast doctor`"),
                warning, sizeof out->warning - 1);
    memcpy(warning + strlen(warning), ".", sizeof ".");
    if (warning[0] >= 'a' && warning[0] <= 'z')
        warning[0] -= 'a' - 'A';
}

/* Tells the person why the answer is `rv`. ssh would say only that the agent refused. */
static CK_RV refuse(struct asker *asker, CK_RV rv)
{
    struct pin_request notice = {0};
    warn_of_failure(rv, &notice);
    asker->tell(asker, notice.warning);
    return rv;
}

/* Opens the key's envelope with a token key of its own, which the login need not keep. */
static CK_RV open_with_pin(struct login *login, const struct pin_request *request,
                           struct endings asked, struct view pin, struct tpm_auth *out)
{
    struct token_authorization authorization;
    AUTO(secret) root = {0};
    OWNED(keyring) keyring = NULL;
    TRY(login_refresh(login, &authorization));
    TRY(keyring_new(&keyring));
    TRY(login_open_root(login, &authorization, pin, &root));
    if (request->unlocks)
        TRY(login_complete(login, asked, &root));
    struct token_access access = login_access(login);
    access.keyring = keyring;
    TRY(keyring_unlock(keyring, &root));
    return key_auth_value(&access, request->key, out);
}

static CK_RV use_pin(struct key_use *use, const struct pin_request *request, struct endings asked,
                     struct view pin, struct tpm_key *out)
{
    if (request->is_locked)
        TRY(open_with_pin(use->login, request, asked, pin, &out->auth));
    if (!key_reauthenticates(request->key))
        return CKR_OK;
    TRY(login_prove_with(use->login, request->key, &out->auth, pin, &use->proof));
    out->proof = use->proof;
    return CKR_OK;
}

static bool has_tries_left(struct login *login)
{
    struct token_authorization authorization;
    return login_refresh(login, &authorization) == CKR_OK &&
           !(pin_tries_flags(authorization.user_tries, CKU_USER) & CKF_USER_PIN_LOCKED);
}

/* CKR_PIN_LOCKED is the TPM's to say, so even a PIN that seems locked is asked for. */
static CK_RV ask(struct key_use *use, struct pin_request *request, struct endings asked,
                 struct tpm_key *out)
{
    struct token_authorization authorization;
    const CK_RV boot_state = login_check_boot_state(use->login);
    if (boot_state != CKR_OK)
        return refuse(use->asker, boot_state);
    TRY(tries_refresh(use->login, &authorization));
    warn_of_tries(authorization.user_tries, request);
    for (int questions = 1;; questions++) {
        AUTO(bytes) pin = LOCKED_BYTES;
        TRY(use->asker->ask(use->asker, request, &pin));
        if (login_endings(use->login).logouts != asked.logouts)
            return CKR_USER_NOT_LOGGED_IN;
        const CK_RV rv = use_pin(use, request, asked, VIEW(pin), out);
        bytes_clear(&pin);
        if (rv == CKR_OK)
            return CKR_OK;
        if (rv != CKR_PIN_INCORRECT || questions == MAX_QUESTIONS || use->asker->asks_once ||
            !has_tries_left(use->login))
            return refuse(use->asker, rv);
        warn_of_failure(rv, request);
    }
}

CK_RV login_authorize(struct key_use *use, const struct object *key, struct tpm_key *out)
{
    struct login *login = use->login;
    const struct endings before = login_endings(login);
    const struct token_access access = login_access(login);
    if (use->proof) {
        /* key_renews_proof() has found that the TPM's window ended before ours. */
        key_use_clear(use);
        pin_windows_forget(login, key);
        if (use->has_renewed)
            return FAIL(CKR_DEVICE_ERROR,
                        "the TPM keeps saying that the proof of the PIN has expired");
        use->has_renewed = true;
    }
    CK_RV rv = key_auth_value(&access, key, &out->auth);
    const bool is_locked =
        rv == CKR_USER_NOT_LOGGED_IN && login->host.defers && access.role == ROLE_USER;
    if (!is_locked) {
        if (rv != CKR_OK || !key_reauthenticates(key) || out->proof)
            return rv;
        rv = login_prove_by_window(login, key, &use->proof);
        out->proof = use->proof;
        if (rv != CKR_NO_PIN_WINDOW)
            return rv;
    }

    const bool is_announced = key_announces_reauthentication(&access, key);
    if (is_announced && (use->after_init || login->host.prompts == PROMPT_NEVER))
        return FAIL(CKR_USER_NOT_LOGGED_IN, "this key wants the PIN for each use");
    const bool each_use = key_reauthenticates(key) && key_pin_window(key) == 0;
    struct pin_request request = {.key = key,
                                  .is_locked = is_locked,
                                  .unlocks = is_locked &&
                                             !(each_use && login->host.each_use_keeps_locked)};
    rv = ask(use, &request, before, out);
    return rv == CKR_FUNCTION_CANCELED && is_announced ? CKR_USER_NOT_LOGGED_IN : rv;
}

bool login_needs_pin(struct login *login, const struct object *key)
{
    (void)login_endings(login);
    if (key_reauthenticates(key))
        return login_window_left(login, key) == 0;
    /* Only a deferred login to a token with a PIN is read-only. */
    return object_flag(key, CKA_PRIVATE) && login_access(login).read_only;
}
