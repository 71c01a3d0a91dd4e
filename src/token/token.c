#include "token/token.h"

#include <stdlib.h>

#include "base/settings.h"
#include "mechanism/mechanism.h"
#include "token/state.h"

static CK_RV open_record(struct store *store, const struct token_record *record, uint64_t revision,
                         struct token **out)
{
    OWNED(token) token = calloc(1, sizeof *token);
    if (!token)
        return CKR_HOST_MEMORY;
    token->store = store;
    token->record = *record;
    TRY(tpm_open(settings_tcti(record->tcti), &record->parent, &record->chip, &token->tpm));
    tpm_use_escrow(token->tpm, &record->escrow);
    const struct token_access parts = {.store = store,
                                       .tpm = token->tpm,
                                       .token = &token->record,
                                       .usable_mechanisms = mechanisms_usable};
    TRY(login_open(parts, revision, &token->login));
    *out = TAKE(token);
    return CKR_OK;
}

CK_RV token_from_record(struct store *store, const struct token_record *record, struct token **out)
{
    return open_record(store, record, 0, out);
}

CK_RV token_open(struct store *store, int64_t slot, struct token **out)
{
    struct token_record record;
    uint64_t revision = 0;
    TRY(store_revision(store, &revision));
    TRY(store_token_load(store, slot, &record));
    return open_record(store, &record, revision, out);
}

void token_close(struct token *token)
{
    if (!token)
        return;
    login_close(token->login);
    tpm_close(token->tpm);
    free(token);
}

const struct token_record *token_record(const struct token *token)
{
    return &token->record;
}

struct login *login_of(const struct token *token)
{
    return token->login;
}

struct token_access token_access(struct token *token)
{
    return login_access(token->login);
}

CK_RV token_refresh(struct token *token, struct token_authorization *authorization)
{
    return login_refresh(token->login, authorization);
}

CK_RV token_lock_store(struct token *token, struct store_lock *lock,
                       struct token_authorization *authorization)
{
    TRY(store_lock_take(token->store, lock));
    return token_refresh(token, authorization);
}

CK_RV token_login(struct token *token, CK_USER_TYPE user, struct view pin)
{
    (void)login_logout(token->login);
    return user == CKU_SO ? token_login_so(token, pin) : login_with_pin(token->login, pin);
}
