#include "login/internal.h"

#include <stdlib.h>

#include "object/keyring.h"

CK_RV login_open(struct token_access token, uint64_t revision, struct login **out)
{
    TRY(keyring_new(&token.keyring));
    struct login *login = calloc(1, sizeof *login);
    if (!login) {
        keyring_free(token.keyring);
        return CKR_HOST_MEMORY;
    }
    pthread_mutex_init(&login->pin_mutex, NULL);
    pthread_mutex_init(&login->mutex, NULL);
    login->token = token;
    login->root.locked = login->windows.locked = true;
    login->authorization = token.token->authorization;
    login->revision = revision;
    login_set_policy(login, host_policy_read());
    *out = login;
    return CKR_OK;
}

void login_close(struct login *login)
{
    if (!login)
        return;
    keyring_free(login->token.keyring);
    bytes_clear(&login->root);
    bytes_clear(&login->windows);
    pthread_mutex_destroy(&login->pin_mutex);
    pthread_mutex_destroy(&login->mutex);
    free(login);
}

const struct host_policy *login_policy(const struct login *login)
{
    return &login->host;
}

void login_set_policy(struct login *login, struct host_policy policy)
{
    login->host = policy;
    login->token.prompts = policy.prompts == PROMPT_ALWAYS;
    if (policy.is_agent) {
        lock_mark_create(login->token.store);
        login->mark = lock_mark_read(login->token.store);
    }
}

/* The static functions in this file want the mutex held. This one is the only way out of a login.
 */
static CK_RV end(struct login *login, enum login_event event)
{
    const enum login_state before = login->state;
    const CK_RV rv = login_transition(&login->state, event);
    bytes_clear(&login->root);
    bytes_clear(&login->windows);
    keyring_lock(login->token.keyring);
    tpm_forget_pins(login->token.tpm);
    login->locks += event == EVENT_LOCK;
    login->logouts += before != LOGIN_PUBLIC && login->state == LOGIN_PUBLIC;
    return rv;
}

static void lock(struct login *login)
{
    (void)end(login, login->host.defers ? EVENT_LOCK : EVENT_LOGOUT);
}

static void heed_lock_mark(struct login *login)
{
    if (!login->host.is_agent)
        return;
    const struct lock_mark mark = lock_mark_read(login->token.store);
    if (!lock_mark_equal(mark, login->mark))
        lock(login);
    login->mark = mark;
}

static void update(struct login *login, const struct token_authorization *authorization)
{
    const bool gains_pin =
        login->authorization.guard.kind == GUARD_NONE && authorization->guard.kind != GUARD_NONE;
    login->authorization = *authorization;
    if (!gains_pin || login->state == LOGIN_SO ||
        (login->state == LOGIN_USER && !login->host.is_agent))
        return;
    lock(login);
    /* OpenSSH saw no need to log in to this token, and will not look again. */
    if (login->host.defers && login_transition(&login->state, EVENT_DEFER) != CKR_OK)
        failure_forget();
}

static CK_RV enter(struct login *login, enum login_event event, const struct secret *root)
{
    enum login_state next = login->state;
    AUTO(bytes) kept_root = LOCKED_BYTES;
    TRY(login_transition(&next, event));
    if (next == LOGIN_SO)
        TRY(bytes_set(&kept_root, ARRAY_VIEW(root->data)));
    TRY(keyring_unlock(login->token.keyring, root));
    bytes_move(&login->root, &kept_root);
    login->state = next;
    return CKR_OK;
}

CK_RV login_refresh(struct login *login, struct token_authorization *out)
{
    uint64_t revision = 0;
    TRY(store_revision(login->token.store, &revision));
    LOCK(&login->mutex);
    heed_lock_mark(login);
    if (revision != login->revision) {
        struct token_authorization stored;
        TRY(access_authorization(&login->token, &stored));
        update(login, &stored);
        login->revision = revision;
    }
    if (out)
        *out = login->authorization;
    return CKR_OK;
}

void login_update(struct login *login, const struct token_authorization *authorization)
{
    LOCK(&login->mutex);
    update(login, authorization);
    tpm_forget_pins(login->token.tpm);
}

enum login_state login_state(struct login *login)
{
    LOCK(&login->mutex);
    return login->state;
}

uint64_t login_logouts(struct login *login)
{
    LOCK(&login->mutex);
    return login->logouts;
}

struct endings login_endings(struct login *login)
{
    LOCK(&login->mutex);
    heed_lock_mark(login);
    return (struct endings){login->logouts, login->locks};
}

struct token_access login_access(struct login *login)
{
    LOCK(&login->mutex);
    const bool needs_login = login->authorization.guard.kind != GUARD_NONE;
    struct token_access access = login->token;
    access.role = login->state == LOGIN_SO                      ? ROLE_SO
                  : login->state == LOGIN_PUBLIC && needs_login ? ROLE_PUBLIC
                                                                : ROLE_USER;
    access.read_only = login->state == LOGIN_DEFERRED && needs_login;
    return access;
}

CK_RV login_enter(struct login *login, enum login_event event, const struct secret *root)
{
    LOCK(&login->mutex);
    return enter(login, event, root);
}

CK_RV login_complete(struct login *login, struct endings since, const struct secret *root)
{
    LOCK(&login->mutex);
    if (login->state != LOGIN_DEFERRED || login->locks != since.locks ||
        login->logouts != since.logouts)
        return CKR_OK;
    return enter(login, EVENT_USER_PIN, root);
}

CK_RV login_defer(struct login *login)
{
    LOCK(&login->mutex);
    return login_transition(&login->state, EVENT_DEFER);
}

void login_lock(struct login *login)
{
    LOCK(&login->mutex);
    lock(login);
}

CK_RV login_logout(struct login *login)
{
    LOCK(&login->mutex);
    return end(login, EVENT_LOGOUT);
}

CK_RV login_so_root(struct login *login, struct secret *out)
{
    LOCK(&login->mutex);
    return login->state == LOGIN_SO ? secret_from_view(VIEW(login->root), out)
                                    : CKR_USER_NOT_LOGGED_IN;
}
