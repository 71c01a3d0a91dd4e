#include "migrate/migration.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "cli/output.h"
#include "keys/keys.h"
#include "object/read.h"

void migration_clear(struct migration *migration)
{
    for (size_t i = 0; i < migration->size; i++) {
        tpm2_pkcs11_object_clear(&migration->items[i].object);
        free(migration->items[i].reason);
    }
    free(migration->items);
    token_drop(&migration->target);
}

void migration_label(const struct tpm2_pkcs11_token *source, char label[TOKEN_LABEL_SIZE + 1])
{
    const struct view stored = VIEW(source->columns[TPM2_PKCS11_LABEL]);
    size_t size = 0;
    while (size < stored.size && stored.data[size] != 0) {
        uint32_t code_point;
        const size_t step = text_decode(view_after(stored, size), &code_point);
        if (step == 0 || size + step > TOKEN_LABEL_SIZE)
            break;
        size += step;
    }
    while (size > 0 && stored.data[size - 1] == ' ')
        size--;
    view_copy(label, view_of(stored.data, size));
    label[size] = '\0';
    if (size == 0)
        snprintf(label, TOKEN_LABEL_SIZE + 1, "tpm2-pkcs11 %lld", (long long)source->id);
}

CK_RV migration_item_leave(struct migration_item *item, CK_RV rv)
{
    if (rv == CKR_HOST_MEMORY)
        return rv;
    item->fate = FATE_LEFT;
    item->reason = strdup(explain(rv));
    failure_forget();
    return item->reason ? CKR_OK : CKR_HOST_MEMORY;
}

size_t migration_tally(const struct migration *migration, enum fate fate)
{
    size_t tally = 0;
    for (size_t i = 0; i < migration->size; i++)
        tally += migration->items[i].fate == fate;
    return tally;
}

static bool is_half(const struct migration_item *item, CK_OBJECT_CLASS class, struct view area)
{
    const struct attributes *stored = &item->object.stored;
    return attributes_number(stored, CKA_CLASS) == class &&
           view_equal(attributes_bytes(stored, CKA_TPM2_PKCS11_PUBLIC), area);
}

static bool has_private_half(const struct migration *migration, struct view area)
{
    for (size_t i = 0; i < migration->size; i++) {
        const struct migration_item *other = &migration->items[i];
        if ((other->fate == FATE_MOVE || other->fate == FATE_PRESENT) &&
            is_half(other, CKO_PRIVATE_KEY, area))
            return true;
    }
    return false;
}

CK_RV migration_leave_unpaired(struct migration *migration)
{
    for (size_t i = 0; i < migration->size; i++) {
        const struct migration_item *left = &migration->items[i];
        const struct view area = attributes_bytes(&left->object.stored, CKA_TPM2_PKCS11_PUBLIC);
        if (left->fate != FATE_LEFT || area.size == 0 || !is_half(left, CKO_PRIVATE_KEY, area) ||
            has_private_half(migration, area))
            continue;
        for (size_t j = 0; j < migration->size; j++) {
            struct migration_item *other = &migration->items[j];
            if (other->fate == FATE_MOVE && is_half(other, CKO_PUBLIC_KEY, area))
                TRY(migration_item_leave(other,
                                         FAIL(CKR_BAD_INPUT, "its private key cannot move")));
        }
    }
    return CKR_OK;
}

static CK_RV read_items(struct migration *migration)
{
    const struct tpm2_pkcs11_token *source = migration->source;
    migration->items = calloc(source->size + 1, sizeof *migration->items);
    if (!migration->items)
        return CKR_HOST_MEMORY;
    for (size_t i = 0; i < source->size; i++) {
        struct migration_item *item = &migration->items[migration->size++];
        item->row = source->rows[i].id;
        const CK_RV rv = tpm2_pkcs11_object_parse(VIEW(source->rows[i].attributes), &item->object);
        if (item->object.session_object)
            item->fate = FATE_IGNORED;
        else if (rv != CKR_OK)
            TRY(migration_item_leave(item, rv));
    }
    return CKR_OK;
}

static CK_RV open_target(struct store *store, struct migration *migration)
{
    AUTO(ids) slots = {0};
    TRY(store_slots(store, &slots));
    for (size_t i = 0; i < slots.size; i++) {
        struct token_record record;
        if (store_token_load(store, slots.items[i], &record) == CKR_OK &&
            strcmp(record.label, migration->label) == 0)
            return token_open(store, slots.items[i], &migration->target);
    }
    return CKR_OK;
}

static bool agree(const struct tpm2_pkcs11_object *old, const struct object *object,
                  CK_ATTRIBUTE_TYPE type)
{
    return view_equal(attributes_bytes(&old->template, type), object_bytes(object, type));
}

/* By content where that can be seen without a PIN, so that a renamed key is still recognised. */
static bool is_same(const struct tpm2_pkcs11_object *old, const struct object *object)
{
    struct public_key ours;
    struct public_key theirs;
    switch (attributes_number(&old->template, CKA_CLASS)) {
    case CKO_PUBLIC_KEY:
        return object_public_key(object, &ours) &&
               public_key_from_info(VIEW(old->key_info), &theirs) == CKR_OK &&
               public_key_equal(&ours, &theirs);
    case CKO_CERTIFICATE:
        return agree(old, object, CKA_VALUE);
    case CKO_DATA:
        return agree(old, object, CKA_LABEL) && agree(old, object, CKA_APPLICATION) &&
               agree(old, object, CKA_OBJECT_ID);
    default:
        if (old->blob.private_area.size == 0)
            return agree(old, object, CKA_LABEL) && agree(old, object, CKA_ID);
        return view_equal(VIEW(old->blob.public_area), VIEW(object->record.blob.public_area));
    }
}

static bool is_known_by_name_alone(const struct tpm2_pkcs11_object *old)
{
    const CK_OBJECT_CLASS class = attributes_number(&old->template, CKA_CLASS);
    return class == CKO_DATA || (class == CKO_SECRET_KEY && old->blob.private_area.size == 0);
}

CK_RV migration_item_compare(struct migration_item *item, struct token *target,
                             const struct object *made)
{
    const CK_OBJECT_CLASS class = object_number(made, CKA_CLASS);
    AUTO(attributes) content = {0};
    if (class == CKO_DATA) {
        TRY(attributes_put_bytes(&content, CKA_VALUE,
                                 attributes_bytes(&item->object.template, CKA_VALUE)));
    } else {
        TRY(attributes_put_number(&content, CKA_KEY_TYPE, object_number(made, CKA_KEY_TYPE)));
        TRY(attributes_put_bytes(&content, CKA_CHECK_VALUE, object_bytes(made, CKA_CHECK_VALUE)));
    }

    const struct token_access access = token_access(target);
    AUTO(object_list) present = {0};
    TRY(objects_of_class(target, class, &present, NULL));
    bool same = false;
    for (size_t i = 0; i < present.size && !same; i++)
        if (is_same(&item->object, present.items[i]))
            TRY(object_matches(&access, present.items[i], &content, &same));
    item->fate = same ? FATE_PRESENT : FATE_MOVE;
    return CKR_OK;
}

/* Each of the token's objects stands for one row at most, so that copies of a key all move. */
static CK_RV mark_present(struct migration *migration, CK_OBJECT_CLASS class)
{
    AUTO(object_list) present = {0};
    AUTO(bytes) matched = {0};
    TRY(objects_of_class(migration->target, class, &present, NULL));
    TRY(bytes_resize(&matched, present.size));
    for (size_t i = 0; i < migration->size; i++) {
        struct migration_item *item = &migration->items[i];
        if (attributes_number(&item->object.template, CKA_CLASS) != class)
            continue;
        for (size_t j = 0; j < present.size && item->fate == FATE_MOVE; j++) {
            if (matched.data[j] || !is_same(&item->object, present.items[j]))
                continue;
            if (is_known_by_name_alone(&item->object)) {
                item->fate = FATE_COMPARE;
            } else {
                matched.data[j] = true;
                item->fate = FATE_PRESENT;
            }
        }
    }
    return CKR_OK;
}

CK_RV migration_plan(struct store *store, const struct tpm2_pkcs11_token *source,
                     struct migration *out)
{
    out->source = source;
    migration_label(source, out->label);
    TRY(tpm2_pkcs11_token_config_parse(VIEW(source->columns[TPM2_PKCS11_CONFIG]), &out->config));
    if (source->columns[TPM2_PKCS11_USER_PRIVATE].size == 0)
        return FAIL(CKR_BAD_INPUT, "it has no user PIN yet");
    TRY(tpm2_pkcs11_parent_parse(VIEW(source->columns[TPM2_PKCS11_PARENT_CONFIG]), &out->parent));

    TRY(read_items(out));
    TRY(open_target(store, out));
    for (CK_OBJECT_CLASS class = CKO_DATA; out->target && class <= CKO_SECRET_KEY; class ++)
        TRY(mark_present(out, class));
    return migration_leave_unpaired(out);
}
