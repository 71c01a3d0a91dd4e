#include "input.h"

#include "object/rules.h"

void input_clear(struct input *input)
{
    while (input->blocks_size > 0)
        free(input->blocks[--input->blocks_size]);
}

void *input_room(struct input *input, size_t size)
{
    assert_true(input->blocks_size < LENGTH(input->blocks));
    void *block = calloc(1, size);
    assert_non_null(block);
    return input->blocks[input->blocks_size++] = block;
}

void *input_block(struct input *input, struct view content)
{
    void *block = input_room(input, content.size);
    view_copy(block, content);
    return block;
}

static struct view take(struct input *input, size_t size)
{
    const struct view taken =
        view_of(input->rest.data, size < input->rest.size ? size : input->rest.size);
    input->rest = view_after(input->rest, taken.size);
    return taken;
}

size_t draw(struct input *input, size_t limit)
{
    return (size_t)read_big_endian(take(input, limit > 256 ? 2 : 1)) % limit;
}

uint64_t draw_number(struct input *input)
{
    const size_t first = draw(input, 256);
    if (first < 160)
        return first;
    if (first < 224)
        return (UINT64_C(1) << (first - 160)) + draw(input, 3) - 1;
    return first < 232 ? UINT64_MAX - (first - 224) : read_big_endian(take(input, first % 8 + 1));
}

struct view draw_bytes(struct input *input)
{
    const size_t first = draw(input, 256);
    if (first < 192) {
        const struct view taken = take(input, first % 96);
        return view_of(input_block(input, taken), taken.size);
    }
    const size_t size = first < 240 ? 8 * (first - 191) : draw(input, 4200);
    return view_of(memset(input_room(input, size), (int)draw(input, 256), size), size);
}

struct view draw_variant(struct input *input, struct view original)
{
    const size_t how = draw(input, 4);
    if (how == 0)
        return view_of(input_block(input, original), original.size);
    const size_t start = draw(input, original.size + 1);
    const struct view put = draw_bytes(input);
    const size_t left = original.size - start;
    const size_t dropped = how == 1 ? draw(input, left + 1) : put.size < left ? put.size : left;
    const size_t size = original.size - dropped + put.size;
    uint8_t *block = input_room(input, size);
    view_copy(block, view_of(original.data, start));
    view_copy(block + start, put);
    view_copy(block + start + put.size, view_after(original, start + dropped));
    return view_of(block, size);
}

CK_ATTRIBUTE_TYPE draw_attribute_type(struct input *input)
{
    static CK_ATTRIBUTE_TYPE known[255];
    static size_t length;
    static const CK_ATTRIBUTE_TYPE ranges[] = {0, CKF_ARRAY_ATTRIBUTE, CKA_HOLDFAST};
    const bool listed = length > 0;
    for (size_t i = 0; !listed && i < LENGTH(ranges); i++)
        for (CK_ATTRIBUTE_TYPE type = ranges[i]; type < ranges[i] + 0x700; type++)
            if (any_rule(type) && length < LENGTH(known))
                known[length++] = type;
    const size_t place = draw(input, length + 1);
    return place < length ? known[place] : (CK_ATTRIBUTE_TYPE)draw_number(input);
}

CK_RV judged(CK_RV rv)
{
    if (rv >= CKR_VENDOR_DEFINED || rv == CKR_GENERAL_ERROR || rv == CKR_FUNCTION_FAILED ||
        rv == CKR_DEVICE_ERROR || rv == CKR_HOST_MEMORY)
        assert_ok(rv);
    return rv;
}
