#include "recover/saved_token.h"

#include <stdlib.h>

#include "cli/output.h"
#include "escrow/escrow_key.h"
#include "keys/description.h"
#include "object/persist.h"

struct search {
    struct store *backup;
    const char *name;
    const struct private_key *key;
    struct fingerprint fingerprint; /* of `key` */
    size_t named;
    size_t with_other_key;
};

static void saved_token_clear(struct saved_token *saved)
{
    token_close(saved->token);
    digest_clear(&saved->storage_seed);
    object_list_clear(&saved->objects);
    object_list_clear(&saved->damaged_keys);
}

void saved_tokens_clear(struct saved_tokens *tokens)
{
    for (size_t i = 0; i < tokens->size; i++)
        saved_token_clear(&tokens->items[i]);
    free(tokens->items);
    *tokens = (struct saved_tokens){0};
}

CK_RV saved_object_open(const struct saved_token *saved, const struct object *object,
                        struct recovered *out)
{
    const struct token_access access = token_access(saved->token);
    return recovered_open(&access, &saved->storage_seed, object, out);
}

static CK_RV try_object(struct saved_token *saved, int64_t id, size_t *damaged)
{
    const struct token_access access = token_access(saved->token);
    OWNED(object) object = NULL;
    AUTO(recovered) recovered = {0};
    CK_RV rv = object_load(&access, id, &object, NULL);
    if (rv == CKR_OK)
        rv = saved_object_open(saved, object, &recovered);
    if (rv != CKR_STORE_DAMAGED)
        return rv == CKR_OK ? object_list_add(&saved->objects, object) : rv;
    if (object)
        say("'%s' in token '%s' is damaged or has been edited.",
            SHOWN(object_bytes(object, CKA_LABEL)), access.token->label);
    else
        say("Object %lld in token '%s' is damaged or has been edited.", (long long)id,
            access.token->label);
    ++*damaged;
    return object && holds_secret(object) ? object_list_add(&saved->damaged_keys, object) : CKR_OK;
}

static CK_RV add_token(const struct search *search, const struct token_record *record,
                       struct saved_tokens *out)
{
    AUTO(saved_token) saved = {0};
    AUTO(ids) ids = {0};
    TRY(token_from_record(search->backup, record, &saved.token));
    const struct token_access access = token_access(saved.token);
    TRY(access_unlock_by_escrow(&access, search->key, &saved.storage_seed, &saved.is_sound));
    if (!saved.is_sound)
        say("The record of token '%s' is damaged or has been edited, but its keys still open.",
            record->label);
    out->damaged += !saved.is_sound;
    TRY(store_object_candidates(search->backup, record->id, &(struct attributes){0}, &ids));
    for (size_t i = 0; i < ids.size; i++)
        TRY(try_object(&saved, ids.items[i], &out->damaged));
    out->items[out->size++] = saved;
    wipe(&saved, sizeof saved);
    return CKR_OK;
}

static CK_RV consider(struct search *search, struct token_record *record, struct saved_tokens *out)
{
    struct fingerprint fingerprint;
    if (search->name && strcmp(search->name, record->label) != 0 &&
        strcmp(search->name, record->serial) != 0)
        return CKR_OK;
    search->named++;
    /* A TCTI can name a command, and anyone may have written this one. */
    record->tcti[0] = '\0';
    TRY(escrow_fingerprint(record, &fingerprint));
    if (strcmp(fingerprint.text, search->fingerprint.text) == 0)
        return add_token(search, record, out);
    if (*fingerprint.text)
        say("Token '%s' needs another escrow key, %s.", record->label, fingerprint.text);
    else
        say("Token '%s' has no escrow, so its keys cannot be recovered.", record->label);
    search->with_other_key += *fingerprint.text != '\0';
    return CKR_OK;
}

static CK_RV search_slot(struct search *search, int64_t slot, struct saved_tokens *out)
{
    struct token_record record;
    CK_RV rv = store_token_load(search->backup, slot, &record);
    if (rv == CKR_STORE_DAMAGED) {
        say("The token in slot %lld of the backup is damaged.", (long long)slot);
        /* It is not the one that was asked for, if that one is found. */
        out->damaged += search->name == NULL;
        return CKR_OK;
    }
    TRY(rv);
    rv = consider(search, &record, out);
    if (rv != CKR_STORE_DAMAGED)
        return rv;
    say("The record of token '%s' is damaged or has been edited.", record.label);
    out->damaged++;
    return CKR_OK;
}

CK_RV saved_tokens_open(struct store *backup, const char *name, const struct private_key *key,
                        struct saved_tokens *out)
{
    struct search search = {.backup = backup, .name = name, .key = key};
    AUTO(ids) slots = {0};
    TRY(ssh_fingerprint(private_key_public(key), &search.fingerprint));
    TRY(store_slots(backup, &slots));
    out->items = calloc(slots.size + 1, sizeof *out->items);
    if (!out->items)
        return CKR_HOST_MEMORY;
    for (size_t i = 0; i < slots.size; i++)
        TRY(search_slot(&search, slots.items[i], out));
    if (out->size > 0)
        return CKR_OK;
    if (out->damaged > 0)
        return FAIL(CKR_BAD_INPUT, "the backup is damaged; try another");
    if (name && search.named == 0)
        return FAIL(CKR_NOT_FOUND, "there is no token '%s' in the backup", name);
    if (search.with_other_key > 0)
        return FAIL(CKR_BAD_INPUT, "this is the wrong escrow key: its fingerprint is %s",
                    search.fingerprint.text);
    return FAIL(CKR_BAD_INPUT, "there is no token with escrow to recover; on the TPM that the "
                               "backup is from, 'holdfast restore' brings any token back");
}
