#include "token/token.h"

#include <stdlib.h>

#include "base/settings.h"
#include "mechanism/mechanism.h"
#include "object/keyring.h"
#include "token/state.h"

CK_RV token_from_record(struct store *store, const struct token_record *record, struct token **out)
{
    OWNED(token) token = calloc(1, sizeof *token);
    if (!token)
        return CKR_HOST_MEMORY;
    pthread_mutex_init(&token->mutex, NULL);
    token->store = store;
    token->record = *record;
    token->authorization = record->authorization;
    token->root.locked = token->windows.locked = true;
    TRY(keyring_new(&token->keyring));
    TRY(tpm_open(settings_tcti(record->tcti), &record->parent, &record->chip, &token->tpm));
    tpm_use_escrow(token->tpm, &record->escrow);
    *out = TAKE(token);
    return CKR_OK;
}

CK_RV token_open(struct store *store, int64_t slot, struct token **out)
{
    struct token_record record;
    uint64_t revision = 0;
    TRY(store_revision(store, &revision));
    TRY(store_token_load(store, slot, &record));
    TRY(token_from_record(store, &record, out));
    (*out)->revision = revision;
    return CKR_OK;
}

void token_close(struct token *token)
{
    if (!token)
        return;
    tpm_close(token->tpm);
    keyring_free(token->keyring);
    bytes_clear(&token->root);
    bytes_clear(&token->windows);
    pthread_mutex_destroy(&token->mutex);
    free(token);
}

const struct token_record *token_record(const struct token *token)
{
    return &token->record;
}

static struct token_access access_of(struct token *token)
{
    const bool needs_no_login =
        token->authorization.guard.kind == GUARD_NONE && token->login != ROLE_SO;
    return (struct token_access){
        .store = token->store,
        .tpm = token->tpm,
        .keyring = token->keyring,
        .token = &token->record,
        .role = needs_no_login ? ROLE_USER : token->login,
        .usable_mechanisms = mechanisms_usable,
    };
}

struct token_access token_access(struct token *token)
{
    LOCK(&token->mutex);
    return access_of(token);
}

CK_RV token_refresh(struct token *token, struct token_authorization *authorization)
{
    uint64_t revision = 0;
    TRY(store_revision(token->store, &revision));
    LOCK(&token->mutex);
    if (revision != token->revision) {
        const struct token_access access = access_of(token);
        TRY(access_authorization(&access, &token->authorization));
        token->revision = revision;
        /* A token that had no PIN may have been given one. */
        if (access_of(token).role == ROLE_PUBLIC)
            keyring_lock(token->keyring);
    }
    if (authorization)
        *authorization = token->authorization;
    return CKR_OK;
}

CK_RV token_lock_store(struct token *token, struct store_lock *lock,
                       struct token_authorization *authorization)
{
    TRY(store_lock_take(token->store, lock));
    return token_refresh(token, authorization);
}

enum role token_login_state(struct token *token)
{
    LOCK(&token->mutex);
    return token->login;
}
