#include "recover/old_copy.h"

#include "backup/forecast.h"
#include "cli/output.h"
#include "keys/description.h"
#include "object/persist.h"
#include "store/backup/backup.h"

static CK_RV has_object(struct token *token, const struct object *object, bool *has)
{
    AUTO(object_list) found = {0};
    TRY(objects_with(token, CKA_UNIQUE_ID, object_bytes(object, CKA_UNIQUE_ID), &found));
    *has = found.size > 0;
    return CKR_OK;
}

static CK_RV check_nothing_newer(struct token *dead, struct token *saved)
{
    const struct token_access access = token_access(dead);
    AUTO(ids) ids = {0};
    size_t newer = 0;
    TRY(store_object_candidates(access.store, access.token->id, &(struct attributes){0}, &ids));
    for (size_t i = 0; i < ids.size; i++) {
        OWNED(object) object = NULL;
        bool is_saved = false;
        const CK_RV rv = object_load(&access, ids.items[i], &object, NULL);
        if (rv == CKR_STORE_DAMAGED)
            continue;
        TRY(rv);
        TRY(has_object(saved, object, &is_saved));
        if (!is_saved)
            say("The backup lacks '%s' (%s).", SHOWN(object_bytes(object, CKA_LABEL)),
                class_name(object));
        newer += !is_saved;
    }
    if (newer > 0)
        return FAIL(CKR_FUNCTION_FAILED,
                    "the store has a newer copy of token '%s'; give %s in place of the backup, or "
                    "first delete that token with 'holdfast delete --token %s --whole-token'",
                    token_label(dead), store_path(access.store), access.token->serial);
    return CKR_OK;
}

CK_RV old_copy_find_dead(struct store *store, struct token *saved, struct token **out)
{
    struct token_record record;
    OWNED(token) copy = NULL;
    if (!token_find_by_serial(store, token_record(saved)->serial, &record))
        return CKR_OK;
    TRY(token_open(store, record.slot, &copy));
    if (tpm_check_parent(token_access(copy).tpm) != CKR_OTHER_TPM)
        return CKR_OK;
    TRY(check_nothing_newer(copy, saved));
    *out = TAKE(copy);
    return CKR_OK;
}

CK_RV old_copy_keep(struct store *store, const struct token *dead)
{
    char kept[PATH_MAX];
    TRY(store_keep_copy(store, kept));
    say("The store's copy of token '%s' does not work with this TPM, and makes way. The store as "
        "it was is kept in %s.",
        token_label(dead), kept);
    return CKR_OK;
}

/* Gives a token that has some of `objects`, and how many, or leaves both alone. */
static CK_RV find_twin(struct store *store, const struct token *except,
                       const struct object_list *objects, struct token **out, size_t *shared)
{
    AUTO(ids) slots = {0};
    TRY(store_slots(store, &slots));
    for (size_t i = 0; i < slots.size && *shared == 0; i++) {
        OWNED(token) other = NULL;
        if ((except && slots.items[i] == token_record(except)->slot) ||
            token_open(store, slots.items[i], &other) != CKR_OK)
            continue;
        for (size_t j = 0; j < objects->size; j++) {
            bool has = false;
            TRY(has_object(other, objects->items[j], &has));
            *shared += has;
        }
        if (*shared > 0)
            *out = TAKE(other);
    }
    return CKR_OK;
}

CK_RV old_copy_refuse_repeat(struct store *store, const struct token *dead,
                             const struct object_list *objects)
{
    OWNED(token) twin = NULL;
    size_t shared = 0;
    TRY(find_twin(store, dead, objects, &twin, &shared));
    if (twin && shared == objects->size && tpm_check_parent(token_access(twin).tpm) == CKR_OK)
        return FAIL(CKR_FUNCTION_FAILED,
                    "token '%s' has these keys already; only a second copy needs --label",
                    token_label(twin));
    return CKR_OK;
}

CK_RV old_copy_warn(struct store *store, const struct token *token,
                    const struct object_list *objects)
{
    OWNED(token) twin = NULL;
    size_t shared = 0;
    TRY(find_twin(store, token, objects, &twin, &shared));
    if (twin)
        say("Token '%s' has the same keys, and OpenSSH uses only the first token that has a key. "
            "'holdfast delete --token TOKEN --whole-token' deletes one.",
            token_label(twin));
    return CKR_OK;
}
