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
    token->pins = record->pins;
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
    uint64_t stamp = 0;
    TRY(store_stamp(store, &stamp));
    TRY(store_token_load(store, slot, &record));
    TRY(token_from_record(store, &record, out));
    (*out)->stamp = stamp;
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
    const bool needs_no_login = token->pins.guard.kind == GUARD_NONE && token->login != ROLE_SO;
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

CK_RV token_refresh(struct token *token, struct token_pins *pins)
{
    uint64_t stamp = 0;
    TRY(store_stamp(token->store, &stamp));
    LOCK(&token->mutex);
    if (stamp != token->stamp) {
        const struct token_access access = access_of(token);
        TRY(access_pins(&access, &token->pins));
        token->stamp = stamp;
        /* A token that had no PIN may have been given one. */
        if (access_of(token).role == ROLE_PUBLIC)
            keyring_lock(token->keyring);
    }
    if (pins)
        *pins = token->pins;
    return CKR_OK;
}

CK_RV token_take_turn(struct token *token, struct store_turn *turn, struct token_pins *pins)
{
    TRY(store_take_turn(token->store, turn));
    return token_refresh(token, pins);
}

enum role token_login_state(struct token *token)
{
    LOCK(&token->mutex);
    return token->login;
}
