#include "object/template.h"

#include "object/rules.h"

static CK_RV read_level(const CK_ATTRIBUTE *template, CK_ULONG length, size_t depth, size_t *budget,
                        struct attributes *out);

static CK_RV read_numbers(struct view given, struct bytes *out)
{
    if (given.size % sizeof(CK_ULONG) != 0)
        return CKR_ATTRIBUTE_VALUE_INVALID;
    for (; given.size > 0; given = view_after(given, sizeof(CK_ULONG))) {
        CK_ULONG number;
        memcpy(&number, given.data, sizeof number);
        TRY(bytes_append_u64(out, number_to_portable(number)));
    }
    return CKR_OK;
}

static CK_RV read_nested(struct view given, size_t depth, size_t *budget, struct bytes *out)
{
    AUTO(attributes) nested = {0};
    if (given.size % sizeof(CK_ATTRIBUTE) != 0 ||
        (uintptr_t)given.data % _Alignof(CK_ATTRIBUTE) != 0)
        return CKR_ATTRIBUTE_VALUE_INVALID;
    if (depth >= MAX_TEMPLATE_NESTING)
        return FAIL(CKR_TEMPLATE_INCONSISTENT, "templates nest more than %d deep",
                    MAX_TEMPLATE_NESTING);
    TRY(read_level((const void *)given.data, given.size / sizeof(CK_ATTRIBUTE), depth + 1, budget,
                   &nested));
    return attributes_encode(&nested, out);
}

static CK_RV read_content(struct view given, size_t depth, size_t *budget, struct attribute *out)
{
    switch (out->kind) {
    case KIND_FLAG:
        if (given.size != sizeof(CK_BBOOL))
            return CKR_ATTRIBUTE_VALUE_INVALID;
        return bytes_set(&out->content, view_of(&(uint8_t){given.data[0] != CK_FALSE}, 1));
    case KIND_NUMBER:
    case KIND_MECHANISMS:
        return read_numbers(given, &out->content);
    case KIND_TEMPLATE:
        return read_nested(given, depth, budget, &out->content);
    case KIND_BYTES:
        break;
    }
    return bytes_set(&out->content, given);
}

static CK_RV read_one(const CK_ATTRIBUTE *given, size_t depth, size_t *budget,
                      struct attributes *out)
{
    const struct rule *rule = any_rule(given->type);
    AUTO(attribute) read = {given->type, rule ? format_kind(rule->format) : KIND_BYTES, {0}};
    read.content.locked = rule && (rule->flags & SECRET);
    if (given->ulValueLen > MAX_ATTRIBUTE_SIZE || (!given->pValue && given->ulValueLen > 0))
        return CKR_ATTRIBUTE_VALUE_INVALID;

    /* One array may be given many times over, so the sizes of the arrays alone bound nothing. */
    const size_t cost = sizeof *given + given->ulValueLen;
    if (cost > *budget)
        return FAIL(CKR_TEMPLATE_INCONSISTENT, "the template is too large");
    *budget -= cost;
    TRY(read_content(view_of(given->pValue, given->ulValueLen), depth, budget, &read));
    if (!kind_fits(read.kind, read.content.size))
        return CKR_ATTRIBUTE_VALUE_INVALID;

    const struct attribute *earlier = attributes_find(out, read.type);
    if (earlier && !view_equal(VIEW(earlier->content), VIEW(read.content)))
        return CKR_TEMPLATE_INCONSISTENT;
    return attributes_adopt(out, &read);
}

static CK_RV read_level(const CK_ATTRIBUTE *template, CK_ULONG length, size_t depth, size_t *budget,
                        struct attributes *out)
{
    const CK_RV too_long = depth == 0 ? CKR_ARGUMENTS_BAD : CKR_TEMPLATE_INCONSISTENT;
    if (length > MAX_TEMPLATE_LENGTH)
        return FAIL(too_long, "a template has more than %d attributes", MAX_TEMPLATE_LENGTH);
    for (CK_ULONG i = 0; i < length; i++)
        TRY(read_one(&template[i], depth, budget, out));
    return CKR_OK;
}

CK_RV template_read(const CK_ATTRIBUTE *template, CK_ULONG length, struct attributes *out)
{
    size_t budget = 4 * (size_t)MAX_ATTRIBUTE_SIZE;
    if (!template && length > 0)
        return CKR_ARGUMENTS_BAD;
    return read_level(template, length, 0, &budget, out);
}
