#include "keys/keys.h"

#include <stdlib.h>
#include <strings.h>

#include "base/text.h"
#include "cli/output.h"
#include "crypto/x509/certificate.h"
#include "object/key.h"
#include "object/persist.h"

void found_clear(struct found *found)
{
    if (found->object)
        object_release(found->object);
    if (found->token)
        token_close(found->token);
    *found = (struct found){0};
}

static CK_RV collect(struct token *token, const struct attributes *wanted, struct object_list *out,
                     size_t *damaged)
{
    const struct token_access access = token_access(token);
    const struct attribute *attribute = &wanted->items[0];
    AUTO(ids) ids = {0};
    TRY(store_object_candidates(access.store, access.token->id, wanted, &ids));
    for (size_t i = 0; i < ids.size; i++) {
        OWNED(object) object = NULL;
        const CK_RV rv = object_load(&access, ids.items[i], &object, NULL);
        if (rv == CKR_STORE_DAMAGED && damaged)
            ++*damaged;
        if (rv == CKR_STORE_DAMAGED || rv == CKR_OBJECT_HANDLE_INVALID)
            continue;
        TRY(rv);
        if (view_equal(object_bytes(object, attribute->type), VIEW(attribute->content)))
            TRY(object_list_add(out, object));
    }
    return CKR_OK;
}

static CK_RV collect_with(struct token *token, CK_ATTRIBUTE_TYPE type, struct view content,
                          struct object_list *out, size_t *damaged)
{
    AUTO(attributes) wanted = {0};
    TRY(attributes_put_bytes(&wanted, type, content));
    return collect(token, &wanted, out, damaged);
}

CK_RV objects_with(struct token *token, CK_ATTRIBUTE_TYPE type, struct view content,
                   struct object_list *out)
{
    return collect_with(token, type, content, out, NULL);
}

CK_RV objects_of_class(struct token *token, CK_OBJECT_CLASS class, struct object_list *out,
                       size_t *damaged)
{
    AUTO(attributes) wanted = {0};
    TRY(attributes_put_number(&wanted, CKA_CLASS, class));
    return collect(token, &wanted, out, damaged);
}

bool object_public_key(const struct object *object, struct public_key *out)
{
    const CK_OBJECT_CLASS class = object_number(object, CKA_CLASS);
    if (class == CKO_CERTIFICATE)
        return certificate_public_key(object_bytes(object, CKA_VALUE), out) == CKR_OK;
    return (class == CKO_PRIVATE_KEY || class == CKO_PUBLIC_KEY) &&
           key_public(object, out) == CKR_OK;
}

static bool is_private_key(const struct object *object)
{
    return object_number(object, CKA_CLASS) == CKO_PRIVATE_KEY;
}

static bool same_label(const struct object *a, const struct object *b)
{
    return view_equal(object_bytes(a, CKA_LABEL), object_bytes(b, CKA_LABEL));
}

/* The objects, `object` among them, that have its id and its public key. */
static CK_RV relatives(struct token *token, const struct object *object, struct object_list *out)
{
    struct public_key ours;
    struct public_key theirs;
    if (!object_public_key(object, &ours))
        return CKR_OK;
    AUTO(object_list) all = {0};
    TRY(objects_with(token, CKA_ID, object_bytes(object, CKA_ID), &all));
    for (size_t i = 0; i < all.size; i++)
        if (object_public_key(all.items[i], &theirs) && public_key_equal(&ours, &theirs))
            TRY(object_list_add(out, all.items[i]));
    return CKR_OK;
}

/* Among copies of one private key, the first with the companion's label, or else the first. */
static struct object *owner(const struct object_list *family, const struct object *companion)
{
    struct object *first = NULL;
    for (size_t i = 0; i < family->size; i++) {
        if (!is_private_key(family->items[i]))
            continue;
        if (same_label(family->items[i], companion))
            return family->items[i];
        first = first ? first : family->items[i];
    }
    return first;
}

CK_RV key_companions(struct token *token, const struct object *key, struct object_list *out)
{
    if (!is_private_key(key))
        return CKR_OK;
    AUTO(object_list) family = {0};
    TRY(relatives(token, key, &family));
    for (size_t i = 0; i < family.size; i++) {
        const struct object *its_key = owner(&family, family.items[i]);
        if (!is_private_key(family.items[i]) && its_key && its_key->record.id == key->record.id)
            TRY(object_list_add(out, family.items[i]));
    }
    return CKR_OK;
}

CK_RV companion_key(struct token *token, const struct object *companion, struct object **out)
{
    AUTO(object_list) family = {0};
    if (!is_private_key(companion))
        TRY(relatives(token, companion, &family));
    struct object *key = owner(&family, companion);
    *out = key ? object_keep(key) : NULL;
    return CKR_OK;
}

static bool has_id(const struct object *object, const char *hex)
{
    const struct view id = object_bytes(object, CKA_ID);
    if (strlen(hex) != 2 * id.size)
        return false;
    for (size_t i = 0; i < id.size; i++) {
        char digits[3];
        text_hex(view_of(id.data + i, 1), digits);
        if (strncasecmp(digits, hex + 2 * i, 2) != 0)
            return false;
    }
    return true;
}

static CK_RV find_in_token(struct token *token, const char *label, const char *id,
                           struct found *out, size_t *damaged)
{
    AUTO(object_list) named = {0};
    TRY(collect_with(token, CKA_LABEL, view_of_string(label), &named, damaged));
    OWNED(object) found = NULL;
    for (size_t i = 0; i < named.size; i++) {
        if (id && !has_id(named.items[i], id))
            continue;
        OWNED(object) key = NULL;
        TRY(companion_key(token, named.items[i], &key));
        if (!key)
            key = object_keep(named.items[i]);
        /* Of those that not even their ids tell apart, the oldest is taken. */
        if (!found)
            found = TAKE(key);
        else if (found->record.id != key->record.id)
            out->has_twin = true;
        if (out->has_twin && !id)
            return FAIL(CKR_USAGE,
                        "several keys have the label '%s'; choose one with --id, as 'holdfast "
                        "list --json' shows it",
                        label);
    }
    out->object = TAKE(found);
    return CKR_OK;
}

static CK_RV no_such_key(const struct invocation *invocation, const struct tokens *tokens,
                         const char *label)
{
    if (option(invocation, "id"))
        return FAIL(CKR_NOT_FOUND,
                    "there is no key '%s' with that id; 'holdfast list --json' shows the ids",
                    label);
    for (size_t i = 0; i < tokens->size; i++)
        if (strcmp(token_label(tokens->items[i]), label) == 0)
            return FAIL(CKR_NOT_FOUND, "'%s' is a token, not a key; 'holdfast list' shows its keys",
                        label);
    return FAIL(CKR_NOT_FOUND, "there is no key '%s'; 'holdfast list' shows the keys", label);
}

CK_RV key_find(const struct invocation *invocation, const char *label, struct found *out)
{
    AUTO(tokens) tokens = {0};
    TRY(tokens_open(invocation, &tokens));
    size_t damaged = 0;
    for (size_t i = 0; i < tokens.size; i++) {
        AUTO(found) here = {0};
        TRY(find_in_token(tokens.items[i], label, option(invocation, "id"), &here, &damaged));
        if (here.object && out->object)
            return FAIL(CKR_USAGE, "tokens '%s' and '%s' both have a '%s'; choose with --token",
                        token_label(out->token), token_label(tokens.items[i]), label);
        if (here.object)
            *out = (struct found){TAKE(tokens.items[i]), TAKE(here.object), here.has_twin};
    }
    if (out->object)
        return CKR_OK;
    if (damaged > 0)
        return FAIL(CKR_STORE_DAMAGED, "'%s' is damaged; restore the store from a backup", label);
    return no_such_key(invocation, &tokens, label);
}

CK_RV private_key_find(const struct invocation *invocation, const char *label, struct found *out)
{
    TRY(key_find(invocation, label, out));
    if (!is_private_key(out->object))
        return FAIL(CKR_NOT_FOUND, "'%s' is not an RSA or ECDSA private key", label);
    return CKR_OK;
}

CK_RV objects_check_destroyable(const struct object_list *objects)
{
    for (size_t i = 0; i < objects->size; i++) {
        const struct object *object = objects->items[i];
        if (attributes_find(&object->record.attributes, CKA_DESTROYABLE) &&
            !object_flag(object, CKA_DESTROYABLE))
            return FAIL(CKR_ACTION_PROHIBITED,
                        "'%s' was made with CKA_DESTROYABLE false; it goes only with its token",
                        SHOWN(object_bytes(object, CKA_LABEL)));
    }
    return CKR_OK;
}

CK_RV objects_delete(struct token *token, const struct object_list *objects)
{
    if (objects->size == 0)
        return CKR_OK;
    int64_t *ids = calloc(objects->size, sizeof *ids);
    if (!ids)
        return CKR_HOST_MEMORY;
    for (size_t i = 0; i < objects->size; i++)
        ids[i] = objects->items[i]->record.id;
    const struct token_access access = token_access(token);
    const CK_RV rv = store_objects_delete(access.store, access.token, ids, objects->size);
    free(ids);
    return rv;
}
