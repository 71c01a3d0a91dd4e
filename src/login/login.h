/*
 * One token's login in this process: its state, the keys that the PIN has opened, the PIN windows
 * and the host's policy. Nothing else keeps any of these. Thread-safe.
 */
#pragma once

#include "login/host_program.h"
#include "login/state.h"
#include "object/object.h"

struct login;

/*
 * Touches neither the database nor the TPM. All that `token` points to must outlive the login.
 * `revision` is the store's when the token's record was read, or 0.
 */
MUST_USE CK_RV login_open(struct token_access token, uint64_t revision, struct login **out);
void login_close(struct login *login);

/* It starts as host_policy_read(). Set another only before the login is used. */
const struct host_policy *login_policy(const struct login *login);
void login_set_policy(struct login *login, struct host_policy policy);

/*
 * Takes in what other processes have done: a lock, a new PIN, wrong PINs. Gives the token's present
 * authorization unless `out` is NULL. CKR_DEVICE_REMOVED if the token is deleted or re-initialised.
 */
MUST_USE CK_RV login_refresh(struct login *login, struct token_authorization *out);

/* Takes in a PIN that this process has set, even if the store could not record it. */
void login_update(struct login *login, const struct token_authorization *authorization);

enum login_state login_state(struct login *login);

/* Whoever sees this count rise must end their work with private objects. */
uint64_t login_logouts(struct login *login);

/* The rights of the present state. A deferred login can find private objects, and change none. */
struct token_access login_access(struct login *login);

/* Logs in with a root secret that the caller has opened. `event` is one of the two PINs'. */
MUST_USE CK_RV login_enter(struct login *login, enum login_event event, const struct secret *root);
MUST_USE CK_RV login_defer(struct login *login);

/* Forgets the token key and ends every PIN window. A host that cannot defer is logged out. */
void login_lock(struct login *login);

/* The same, and leaves no deferred login. CKR_USER_NOT_LOGGED_IN if there was none to end. */
CK_RV login_logout(struct login *login);

/* The root secret, or CKR_USER_NOT_LOGGED_IN unless the SO is logged in. */
MUST_USE CK_RV login_so_root(struct login *login, struct secret *out);
