#include "login/pin_tries.h"

#include "login/internal.h"

/* The count is a courtesy: the TPM keeps the one that matters, so a read-only store is no fault. */
static void record_tries(struct login *login, CK_USER_TYPE user, struct pin_tries tries)
{
    if (store_token_save_tries(login->token.store, login->token.token, user, tries) != CKR_OK)
        failure_forget();
    LOCK(&login->mutex);
    *(user == CKU_SO ? &login->authorization.so_tries : &login->authorization.user_tries) = tries;
}

CK_RV tries_read(struct login *login, const struct token_authorization *authorization,
                 CK_USER_TYPE user, struct pin_tries *out)
{
    static const struct tpm_guard under_lockout = {.kind = GUARD_OBJECT};
    return tpm_guard_tries(login->token.tpm,
                           user == CKU_SO ? &under_lockout : &authorization->guard, &out->failures,
                           &out->limit);
}

/* The TPM's lockout forgives wrong PINs with time, and then the stored count is too high. */
static void notice_forgiven_tries(struct login *login, struct token_authorization *authorization,
                                  CK_USER_TYPE user)
{
    struct pin_tries *tries =
        user == CKU_SO ? &authorization->so_tries : &authorization->user_tries;
    struct pin_tries now;
    if (tries->failures == 0 || tries->limit == 0 || tries->failures < tries->limit - 1)
        return;
    if (tries_read(login, authorization, user, &now) != CKR_OK) {
        failure_forget();
    } else if (now.failures < tries->failures && now.failures < now.limit) {
        record_tries(login, user, now);
        *tries = now;
    }
}

CK_RV tries_refresh(struct login *login, struct token_authorization *authorization)
{
    TRY(login_refresh(login, authorization));
    notice_forgiven_tries(login, authorization, CKU_USER);
    notice_forgiven_tries(login, authorization, CKU_SO);
    return CKR_OK;
}

void tries_confirm(struct login *login, struct token_authorization *authorization)
{
    struct pin_tries now;
    if (authorization->guard.kind != GUARD_INDEX || authorization->user_tries.failures == 0)
        return;
    if (tries_read(login, authorization, CKU_USER, &now) != CKR_OK) {
        failure_forget();
    } else if (now.failures != authorization->user_tries.failures) {
        record_tries(login, CKU_USER, now);
        authorization->user_tries = now;
    }
}

static struct pin_tries count_failure(struct login *login,
                                      const struct token_authorization *authorization,
                                      CK_USER_TYPE user)
{
    const struct pin_tries before =
        user == CKU_SO ? authorization->so_tries : authorization->user_tries;
    struct pin_tries now;
    if (tries_read(login, authorization, user, &now) == CKR_OK)
        return now;
    return (struct pin_tries){before.failures + 1, before.limit};
}

static struct lockout_advice
remedy(struct login *login, const struct token_authorization *authorization, CK_USER_TYPE user)
{
    if (user == CKU_USER && authorization->guard.kind == GUARD_INDEX)
        return (struct lockout_advice){"`holdfast pin reset` unlocks it with the recovery code"};
    return tpm_lockout_advice(login->token.tpm);
}

static CK_RV explain(struct login *login, const struct token_authorization *authorization,
                     CK_USER_TYPE user, CK_RV rv, struct pin_tries tries)
{
    const char *what = user == CKU_SO ? "recovery code or SO PIN" : "PIN";
    if (rv == CKR_PIN_LOCKED)
        return FAIL(rv, "the %s is locked after too many wrong tries; %s", what,
                    remedy(login, authorization, user).text);
    if (tries.limit == 0)
        return FAIL(rv, "wrong %s", what);
    if (tries.failures >= tries.limit)
        return FAIL(rv, "wrong %s, and now it is locked; %s", what,
                    remedy(login, authorization, user).text);
    const uint32_t left = tries.limit - tries.failures;
    return FAIL(rv, "wrong %s; %u %s left", what, left, left == 1 ? "try" : "tries");
}

/* An index checks PINs without counting them while the TPM cannot write its NV memory. */
static bool went_uncounted(const struct token_authorization *authorization, CK_USER_TYPE user,
                           struct pin_tries now)
{
    return user == CKU_USER && authorization->guard.kind == GUARD_INDEX &&
           now.failures < now.limit &&
           (now.failures == 0 || now.failures == authorization->user_tries.failures);
}

CK_RV tries_account(struct login *login, const struct token_authorization *authorization,
                    CK_USER_TYPE user, CK_RV rv)
{
    struct pin_tries tries = user == CKU_SO ? authorization->so_tries : authorization->user_tries;
    if (rv == CKR_OK && tries.failures > 0)
        record_tries(login, user, (struct pin_tries){0, tries.limit});
    if (rv != CKR_PIN_INCORRECT && rv != CKR_PIN_LOCKED)
        return rv;
    tries = count_failure(login, authorization, user);
    if (rv == CKR_PIN_LOCKED)
        tries.failures = tries.limit = tries.limit > 0 ? tries.limit : 1;
    record_tries(login, user, tries);
    if (went_uncounted(authorization, user, tries))
        return FAIL(rv,
                    "wrong PIN, and it seems that the TPM did not count it: its count is still "
                    "%u. While it cannot write its memory, nothing limits guesses; restart the "
                    "machine, and if this goes on, choose a long PIN",
                    tries.failures);
    return explain(login, authorization, user, rv, tries);
}

static struct pin_tries known_user_tries(struct login *login)
{
    LOCK(&login->mutex);
    return login->authorization.user_tries;
}

CK_RV tries_locked_or(struct login *login, const struct token_authorization *authorization,
                      CK_RV rv)
{
    const struct pin_tries tries = known_user_tries(login);
    if (pin_tries_flags(tries, CKU_USER) & CKF_USER_PIN_LOCKED)
        return explain(login, authorization, CKU_USER, CKR_PIN_LOCKED, tries);
    return rv;
}
