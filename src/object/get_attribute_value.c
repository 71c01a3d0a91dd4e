/* C_GetAttributeValue: from the portable form into an application's buffers. */
#include "object/read.h"

static CK_RV deliver(const struct attribute *attribute, CK_ATTRIBUTE *request);

/* After these the other attributes are still delivered. */
static bool is_mild(CK_RV rv)
{
    return rv == CKR_ATTRIBUTE_SENSITIVE || rv == CKR_ATTRIBUTE_TYPE_INVALID ||
           rv == CKR_BUFFER_TOO_SMALL;
}

static CK_RV note(CK_RV *overall, CK_RV rv)
{
    if (*overall == CKR_OK)
        *overall = rv;
    return is_mild(rv) ? CKR_OK : rv;
}

static CK_RV too_small(CK_ATTRIBUTE *request)
{
    request->ulValueLen = CK_UNAVAILABLE_INFORMATION;
    return CKR_BUFFER_TOO_SMALL;
}

/* Whether the slots name the set's attributes, each once. Nested templates may be left out. */
static bool names_all(const CK_ATTRIBUTE *slots, size_t length, const struct attributes *set)
{
    size_t named = 0;
    for (size_t i = 0; i < set->size; i++) {
        size_t times = 0;
        for (size_t slot = 0; slot < length; slot++)
            times += slots[slot].type == set->items[i].type;
        if (times > 1 || (times == 0 && set->items[i].kind != KIND_TEMPLATE))
            return false;
        named += times;
    }
    return named == length;
}

static bool names_only_some(const CK_ATTRIBUTE *slots, size_t length)
{
    size_t unnamed = 0;
    for (size_t slot = 0; slot < length; slot++)
        unnamed += slots[slot].type == CK_UNAVAILABLE_INFORMATION;
    return unnamed > 0 && unnamed < length;
}

/* Slots that name the attributes get them in that order. Any others get them in ours. */
static CK_RV deliver_template(struct view encoded, CK_ATTRIBUTE *request)
{
    AUTO(attributes) set = {0};
    CK_ATTRIBUTE *slots = request->pValue;
    CK_RV overall = CKR_OK;
    TRY(attributes_decode(encoded, &set));
    const size_t room = request->ulValueLen / sizeof *slots;
    const size_t length = slots && room < set.size ? room : set.size;
    const bool named = slots && length > 0 && names_all(slots, length, &set);
    if (length < set.size && !named)
        return too_small(request);
    if (slots && names_only_some(slots, length))
        return CKR_TEMPLATE_INCONSISTENT;
    for (size_t i = 0; slots && i < length; i++) {
        const struct attribute *item = named ? attributes_find(&set, slots[i].type) : &set.items[i];
        slots[i].type = item->type;
        TRY(note(&overall, deliver(item, &slots[i])));
    }
    request->ulValueLen = length * sizeof *slots;
    return overall;
}

static void write_numbers(struct view portable, uint8_t *out)
{
    for (; portable.size > 0; portable = view_after(portable, NUMBER_SIZE)) {
        const CK_ULONG number = (CK_ULONG)read_big_endian(view_of(portable.data, NUMBER_SIZE));
        memcpy(out, &number, sizeof number);
        out += sizeof number;
    }
}

static CK_RV deliver(const struct attribute *attribute, CK_ATTRIBUTE *request)
{
    const struct view content = VIEW(attribute->content);
    if (attribute->kind == KIND_TEMPLATE)
        return deliver_template(content, request);
    const bool numbers = attribute->kind == KIND_NUMBER || attribute->kind == KIND_MECHANISMS;
    const size_t size = numbers ? content.size / NUMBER_SIZE * sizeof(CK_ULONG) : content.size;
    if (request->pValue && request->ulValueLen < size)
        return too_small(request);
    if (request->pValue && numbers)
        write_numbers(content, request->pValue);
    else if (request->pValue)
        view_copy(request->pValue, content);
    request->ulValueLen = size;
    return CKR_OK;
}

CK_RV object_get_attributes(const struct token_access *access, const struct object *object,
                            CK_ATTRIBUTE *requests, CK_ULONG length)
{
    CK_RV overall = CKR_OK;
    if (!requests && length > 0)
        return CKR_ARGUMENTS_BAD;
    for (CK_ULONG i = 0; i < length; i++) {
        AUTO(attribute) attribute = {0};
        CK_RV rv = object_read(access, object, requests[i].type, &attribute);
        if (rv == CKR_OK)
            rv = deliver(&attribute, &requests[i]);
        else
            requests[i].ulValueLen = CK_UNAVAILABLE_INFORMATION;
        TRY(note(&overall, rv));
    }
    return overall;
}
