#include "token/admin.h"

#include <stdlib.h>

#include "base/settings.h"
#include "base/text.h"
#include "crypto/random.h"
#include "object/escrow_record.h"
#include "object/keyring.h"
#include "token/pins.h"
#include "token/state.h"

CK_RV object_list_add(struct object_list *list, struct object *object)
{
    if (list->size == list->capacity) {
        const size_t capacity = 2 * list->capacity + 8;
        struct object **items = reallocarray(list->items, capacity, sizeof(struct object *));
        if (!items)
            return CKR_HOST_MEMORY;
        list->items = items;
        list->capacity = capacity;
    }
    list->items[list->size++] = object_keep(object);
    return CKR_OK;
}

void object_list_clear(struct object_list *list)
{
    for (size_t i = 0; i < list->size; i++)
        object_release(list->items[i]);
    free(list->items);
    *list = (struct object_list){0};
}

static CK_RV copy_text(char *field, size_t capacity, const char *text, const char *what)
{
    if (strlen(text) >= capacity)
        return FAIL(CKR_ARGUMENTS_BAD, "%s has at most %zu bytes", what, capacity - 1);
    memcpy(field, text, strlen(text) + 1);
    return CKR_OK;
}

static CK_RV start_record(const struct token_plan *plan, struct token_record *out)
{
    const char *old_tcti = plan->replaced ? plan->replaced->record.tcti : NULL;
    uint8_t serial[TOKEN_SERIAL_SIZE / 2];
    TRY(pin_check_size(plan->so_pin, MIN_PIN_SIZE));
    if (plan->user_pin && plan->user_pin->size > 0)
        TRY(pin_check_size(*plan->user_pin, plan->short_pin_allowed ? 1 : MIN_PIN_SIZE));

    *out = (struct token_record){.slot = plan->slot};
    out->authorization.so_pin_kind = plan->so_pin_is_code ? SO_PIN_RECOVERY_CODE : SO_PIN_CHOSEN;
    /* C_InitToken keeps the SO PIN, however it was spelled this time. */
    if (plan->replaced && !plan->user_pin) {
        struct token_authorization old;
        TRY(token_refresh(plan->replaced, &old));
        out->authorization.so_pin_kind = old.so_pin_kind;
    }
    out->authorization.guard.limit = plan->tries > 0 ? plan->tries : DEFAULT_PIN_TRIES;
    out->authorization.least_user_size = MIN_PIN_SIZE;
    if (plan->binding)
        out->authorization.binding = *plan->binding;
    TRY(copy_text(out->label, sizeof out->label, plan->label, "a token's label"));
    TRY(copy_text(out->tcti, sizeof out->tcti, settings_tcti(old_tcti), "a TCTI"));
    TRY(random_fill(serial, sizeof serial));
    text_hex(ARRAY_VIEW(serial), out->serial);
    return random_fill(out->authorization.user_salt.data, sizeof out->authorization.user_salt.data);
}

static CK_RV start_escrow(struct tpm *tpm, const struct public_key *key,
                          struct token_record *record, const struct secret *open_key)
{
    TRY(tpm_escrow_create(tpm, key, &record->escrow));
    tpm_use_escrow(tpm, &record->escrow);
    return escrow_record_seal(record, open_key);
}

/* A token with no PIN yet has no sealed root secret. This copy only the escrow key can open. */
static CK_RV seal_root_for_escrow(struct tpm *tpm, const struct secret *root, struct tpm_blob *out)
{
    AUTO(tpm_auth) forgotten = {.size = SECRET_SIZE};
    TRY(random_fill(forgotten.data, forgotten.size));
    return secret_seal(tpm, &forgotten, root, out);
}

/* All that leaves no trace if it is cut short, but for the TPM's storage key. */
static CK_RV seal_secrets(struct tpm *tpm, const struct token_plan *plan,
                          struct token_record *record, struct secret *root)
{
    AUTO(secret) so_secret = {0};
    AUTO(secret) open_key = {0};
    TRY(tpm_provision(tpm, &record->parent, &record->chip));
    TRY(random_fill(so_secret.data, sizeof so_secret.data));
    TRY(random_fill(open_key.data, sizeof open_key.data));
    TRY(root_from_so_secret(&so_secret, root));
    if (plan->escrow_key)
        TRY(start_escrow(tpm, plan->escrow_key, record, &open_key));
    if (plan->escrow_key && !plan->user_pin)
        TRY(seal_root_for_escrow(tpm, root, &record->authorization.root_sealed));
    TRY(authorization_seal_so_secret(tpm, &record->authorization, &so_secret, plan->so_pin));
    TRY(authorization_make_admin(tpm, &record->authorization, root));
    return authorization_bind(tpm, record, &record->authorization, root, &open_key);
}

static CK_RV insert(struct token *token, int64_t replaced, const struct object_list *objects)
{
    struct object_record **records = calloc(objects->size + 1, sizeof(struct object_record *));
    if (!records)
        return CKR_HOST_MEMORY;
    for (size_t i = 0; i < objects->size; i++)
        records[i] = &objects->items[i]->record;
    const CK_RV rv =
        store_token_insert(token->store, &token->record, replaced, records, objects->size);
    free(records);
    return rv;
}

static CK_RV commit(struct token *token, const struct token_plan *plan, const struct secret *root)
{
    AUTO(object_list) objects = {0};
    /* A TPM has room for few indices, so those that crashes left go first. */
    TRY(free_unowned_indices(token->store));
    if (plan->user_pin) {
        TRY(authorization_set_user(token, &token->record.authorization, CKU_SO, root,
                                   *plan->user_pin));
        login_update(token->login, &token->record.authorization);
        TRY(login_enter(token->login, EVENT_USER_PIN, root));
    }
    if (plan->populate) {
        const struct token_access access = token_access(token);
        TRY(plan->populate(&access, plan->context, &objects));
    }
    return insert(token, plan->replaced ? plan->replaced->record.id : 0, &objects);
}

static CK_RV create(struct store *store, const struct token_plan *plan, struct token **out)
{
    struct token_record record;
    AUTO(secret) root = {0};
    AUTO(store_lock) lock = {0};
    OWNED(tpm) tpm = NULL;
    OWNED(token) token = NULL;
    TRY(start_record(plan, &record));
    TRY(store_check_writable(store));
    TRY(tpm_open(record.tcti, NULL, NULL, &tpm));
    TRY(seal_secrets(tpm, plan, &record, &root));
    TRY(token_from_record(store, &record, &token));
    TRY(plan->replaced ? token_lock_store(plan->replaced, &lock, NULL)
                       : store_lock_take(store, &lock));
    TRY(tidy_after(store, commit(token, plan, &root)));
    *out = TAKE(token);
    return CKR_OK;
}

/* C_InitToken can name no limit of tries, escrow key or binding, and must quietly end none. */
static CK_RV inherit_terms(struct token *old, struct token_authorization *terms,
                           struct public_key *escrow_key, struct token_plan *plan)
{
    AUTO(secret) root = {0};
    const bool has_escrow = token_has_escrow(&old->record);
    TRY(login_so_root(old->login, &root));
    TRY(token_refresh(old, terms));
    TRY(token_check_terms(old, terms, &root, NULL));
    plan->tries = terms->guard.limit;
    plan->binding = &terms->binding;
    plan->escrow_key = has_escrow ? escrow_key : NULL;
    return has_escrow ? tpm_public_key(&old->record.escrow.key, escrow_key) : CKR_OK;
}

CK_RV token_create(struct store *store, const struct token_plan *plan, struct token **out)
{
    struct token_authorization terms;
    struct public_key escrow_key;
    struct token_plan whole = *plan;
    if (plan->replaced && !plan->escrow_key)
        TRY(inherit_terms(plan->replaced, &terms, &escrow_key, &whole));
    return create(store, &whole, out);
}

CK_RV token_delete(struct token *token)
{
    AUTO(store_lock) lock = {0};
    TRY(token_lock_store(token, &lock, NULL));
    TRY(store_token_delete(token->store, token->record.id));
    (void)login_logout(login_of(token));
    return tidy_after(token->store, CKR_OK);
}
