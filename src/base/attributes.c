#include "base/attributes.h"

#include <stdlib.h>

void attribute_clear(struct attribute *attribute)
{
    bytes_clear(&attribute->content);
}

void attributes_clear(struct attributes *set)
{
    for (size_t i = 0; i < set->size; i++)
        attribute_clear(&set->items[i]);
    free(set->items);
    *set = (struct attributes){0};
}

/* Where `type` is, or would go. */
static size_t position(const struct attributes *set, CK_ATTRIBUTE_TYPE type)
{
    size_t low = 0;
    for (size_t high = set->size; low < high;) {
        const size_t middle = low + (high - low) / 2;
        if (set->items[middle].type < type)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const struct attribute *attributes_find(const struct attributes *set, CK_ATTRIBUTE_TYPE type)
{
    const size_t at = position(set, type);
    return at < set->size && set->items[at].type == type ? &set->items[at] : NULL;
}

struct view attributes_bytes(const struct attributes *set, CK_ATTRIBUTE_TYPE type)
{
    const struct attribute *found = attributes_find(set, type);
    return found ? VIEW(found->content) : NO_BYTES;
}

bool attributes_flag(const struct attributes *set, CK_ATTRIBUTE_TYPE type)
{
    const struct view content = attributes_bytes(set, type);
    return content.size == 1 && content.data[0] != 0;
}

CK_ULONG attributes_number(const struct attributes *set, CK_ATTRIBUTE_TYPE type)
{
    const struct view content = attributes_bytes(set, type);
    return content.size == NUMBER_SIZE ? (CK_ULONG)read_big_endian(content)
                                       : CK_UNAVAILABLE_INFORMATION;
}

static CK_RV make_room(struct attributes *set, size_t at)
{
    if (set->size == set->capacity) {
        const size_t capacity = set->capacity ? 2 * set->capacity : 16;
        struct attribute *items = realloc(set->items, capacity * sizeof *items);
        if (!items)
            return CKR_HOST_MEMORY;
        set->items = items;
        set->capacity = capacity;
    }
    memmove(&set->items[at + 1], &set->items[at], (set->size - at) * sizeof *set->items);
    set->size++;
    return CKR_OK;
}

CK_RV attributes_adopt(struct attributes *set, struct attribute *attribute)
{
    const size_t at = position(set, attribute->type);
    if (at < set->size && set->items[at].type == attribute->type)
        attribute_clear(&set->items[at]);
    else
        TRY(make_room(set, at));
    set->items[at] = *attribute;
    attribute->content = (struct bytes){0};
    return CKR_OK;
}

CK_RV attributes_put(struct attributes *set, CK_ATTRIBUTE_TYPE type, enum kind kind,
                     struct view content)
{
    AUTO(attribute) attribute = {.type = type, .kind = kind};
    TRY(bytes_append(&attribute.content, content));
    return attributes_adopt(set, &attribute);
}

CK_RV attributes_put_flag(struct attributes *set, CK_ATTRIBUTE_TYPE type, bool flag)
{
    const uint8_t encoded = flag;
    return attributes_put(set, type, KIND_FLAG, view_of(&encoded, 1));
}

CK_RV attributes_put_number(struct attributes *set, CK_ATTRIBUTE_TYPE type, CK_ULONG number)
{
    uint8_t encoded[NUMBER_SIZE];
    write_big_endian(encoded, sizeof encoded, number_to_portable(number));
    return attributes_put(set, type, KIND_NUMBER, ARRAY_VIEW(encoded));
}

CK_RV attributes_put_bytes(struct attributes *set, CK_ATTRIBUTE_TYPE type, struct view content)
{
    return attributes_put(set, type, KIND_BYTES, content);
}

CK_RV attributes_put_all(struct attributes *set, const struct attributes *from)
{
    for (size_t i = 0; i < from->size; i++) {
        const struct attribute *item = &from->items[i];
        AUTO(attribute) copy = {item->type, item->kind, {.locked = item->content.locked}};
        TRY(bytes_append(&copy.content, VIEW(item->content)));
        TRY(attributes_adopt(set, &copy));
    }
    return CKR_OK;
}

CK_RV attributes_merge(struct attributes *set, const struct attributes *from)
{
    for (size_t i = 0; i < from->size; i++) {
        const struct attribute *present = attributes_find(set, from->items[i].type);
        if (present && !view_equal(VIEW(present->content), VIEW(from->items[i].content)))
            return FAIL(CKR_TEMPLATE_INCONSISTENT, "attribute %#lx must have another value",
                        present->type);
    }
    return attributes_put_all(set, from);
}

void attributes_remove(struct attributes *set, CK_ATTRIBUTE_TYPE type)
{
    const size_t at = position(set, type);
    if (at == set->size || set->items[at].type != type)
        return;
    attribute_clear(&set->items[at]);
    set->size--;
    memmove(&set->items[at], &set->items[at + 1], (set->size - at) * sizeof *set->items);
}

CK_RV attribute_encode(const struct attribute *attribute, struct bytes *out)
{
    TRY(bytes_append_u64(out, attribute->type));
    TRY(bytes_append_u64(out, attribute->kind));
    return bytes_append_field(out, VIEW(attribute->content));
}

CK_RV attributes_encode(const struct attributes *set, struct bytes *out)
{
    for (size_t i = 0; i < set->size; i++)
        TRY(attribute_encode(&set->items[i], out));
    return CKR_OK;
}

static bool take_number(struct view *encoded, uint64_t *number)
{
    if (encoded->size < NUMBER_SIZE)
        return false;
    *number = read_big_endian(view_of(encoded->data, NUMBER_SIZE));
    *encoded = view_after(*encoded, NUMBER_SIZE);
    return true;
}

CK_RV attributes_decode(struct view encoded, struct attributes *set)
{
    while (encoded.size > 0) {
        uint64_t type = 0;
        uint64_t kind = 0;
        uint64_t size = 0;
        if (!take_number(&encoded, &type) || !take_number(&encoded, &kind) ||
            !take_number(&encoded, &size) || size > encoded.size || kind > KIND_TEMPLATE ||
            !kind_fits((enum kind)kind, (size_t)size))
            return FAIL(CKR_STORE_DAMAGED, "a stored template is damaged");
        TRY(attributes_put(set, (CK_ATTRIBUTE_TYPE)type, (enum kind)kind,
                           view_of(encoded.data, (size_t)size)));
        encoded = view_after(encoded, (size_t)size);
    }
    return CKR_OK;
}

bool kind_fits(enum kind kind, size_t size)
{
    switch (kind) {
    case KIND_FLAG:
        return size == 1;
    case KIND_NUMBER:
        return size == NUMBER_SIZE;
    case KIND_MECHANISMS:
        return size % NUMBER_SIZE == 0 && size <= MAX_ATTRIBUTE_SIZE;
    case KIND_BYTES:
    case KIND_TEMPLATE:
        return size <= MAX_ATTRIBUTE_SIZE;
    }
    return false;
}

uint64_t number_to_portable(CK_ULONG number)
{
    return number == CK_UNAVAILABLE_INFORMATION ? UINT64_MAX : number;
}
