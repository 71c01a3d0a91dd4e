#include "login/openssh_pin.h"

#include "login/internal.h"
#include "login/pin_tries.h"

/* A token's `offer_answer` while it has not been sent the PIN. The agent's helper has one thread.
 */
#define NOT_OFFERED CKR_CANCEL

static bool awaits_pin(struct login *login)
{
    struct token_authorization authorization;
    return login_refresh(login, &authorization) == CKR_OK && login_state(login) == LOGIN_PUBLIC &&
           (authorization.guard.kind == GUARD_INDEX || authorization.guard.kind == GUARD_OBJECT);
}

static bool any_answered(struct login *const *logins, size_t length, CK_RV answer)
{
    for (size_t i = 0; i < length; i++)
        if (logins[i]->offer_answer == answer)
            return true;
    return false;
}

/*
 * Never spends a token's last try. The fallback guard shares its count with the whole TPM, so the
 * store says whose failures they were.
 */
static CK_RV offer(struct login *login, struct view pin, bool last_resort)
{
    struct token_authorization authorization;
    TRY(login_refresh(login, &authorization));
    /* A read-only store keeps no count, so the TPM is asked. An owner password can hide its count.
     */
    struct pin_tries tries;
    const CK_RV rv = tries_read(login, &authorization, CKU_USER, &tries);
    if (rv == CKR_FUNCTION_NOT_SUPPORTED) {
        failure_forget();
        tries = authorization.user_tries;
    } else if (rv != CKR_OK) {
        return rv;
    }
    const uint32_t left = tries.limit > tries.failures ? tries.limit - tries.failures : 0;
    const bool has_refused =
        (authorization.guard.kind == GUARD_INDEX ? tries : authorization.user_tries).failures > 0;
    const bool few_left = has_refused && (left <= 2 || left <= tries.limit / 2);
    if (left <= 1 || (few_left && !last_resort))
        return NOT_OFFERED;
    return login_with_pin(login, pin);
}

static CK_RV collect_answer(struct login *login)
{
    const CK_RV answer = login->offer_answer;
    login->offer_answer = CKR_OK;
    if (answer == NOT_OFFERED)
        return FAIL(CKR_PIN_INCORRECT, "a PIN that may be another token's does not get this one's "
                                       "last try; run `holdfast agent load`");
    return answer;
}

bool openssh_starts_offer(struct login *login, struct view pin)
{
    return login->host.is_agent && login->offer_answer == CKR_OK &&
           !view_equal(pin, view_of_string(DEFERRED_LOGIN_PIN)) && awaits_pin(login);
}

CK_RV openssh_offer_pin(struct login *first, struct login **logins, size_t length, struct view pin)
{
    size_t waiting = 0;
    for (size_t i = 0; i < length; i++)
        if (awaits_pin(logins[i]))
            logins[waiting++] = logins[i];
    for (size_t i = 0; i < waiting; i++)
        logins[i]->offer_answer =
            waiting == 1 ? login_with_pin(logins[i], pin) : offer(logins[i], pin, false);
    for (size_t i = 0; i < waiting && !any_answered(logins, waiting, CKR_OK); i++)
        if (logins[i]->offer_answer == NOT_OFFERED)
            logins[i]->offer_answer = offer(logins[i], pin, true);

    /*
     * `ssh-add -s` succeeds if any token lists a key, so one that refused the PIN is deferred only
     * if another took it. In the wrong boot state a token cannot judge the PIN, and that is no
     * reason to hide its keys.
     */
    const bool pin_stands = any_answered(logins, waiting, CKR_OK) ||
                            (any_answered(logins, waiting, CKR_WRONG_BOOT_STATE) &&
                             !any_answered(logins, waiting, CKR_PIN_INCORRECT));
    for (size_t i = 0; i < waiting && pin_stands && first->host.defers; i++) {
        const CK_RV answer = logins[i]->offer_answer;
        if (answer == NOT_OFFERED || answer == CKR_PIN_INCORRECT || answer == CKR_PIN_LOCKED ||
            answer == CKR_WRONG_BOOT_STATE)
            logins[i]->offer_answer = login_defer(logins[i]);
    }
    return collect_answer(first);
}

CK_RV openssh_login(struct login *login, struct view pin)
{
    if (login_state(login) == LOGIN_DEFERRED)
        return CKR_USER_ALREADY_LOGGED_IN;
    if (!view_equal(pin, view_of_string(DEFERRED_LOGIN_PIN)))
        return login->offer_answer == CKR_OK ? login_with_pin(login, pin) : collect_answer(login);
    if (!login->host.defers)
        return FAIL(CKR_PIN_INCORRECT, "HOLDFAST_PROMPT=never rules out a deferred login");
    return login_defer(login);
}
