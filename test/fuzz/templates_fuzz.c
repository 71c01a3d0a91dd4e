/*
 * Templates, given to each call that takes one. A refusal changes nothing, whatever is made can be
 * read and found, and a withheld value stays withheld.
 */
#include "input.h"
#include "object/rules.h"
#include "objects/samples.h"
#include "store/bench.h"

enum {
    MAX_STEPS = 4,
    MAX_LENGTH = 8,
    MAX_ATTRIBUTES = 48,
    MAX_DEPTH = MAX_TEMPLATE_NESTING + 1,
};

static size_t attributes_left;

static struct list draw_template(struct input *input, size_t depth);

static struct view draw_content(struct input *input, CK_ATTRIBUTE_TYPE type, size_t depth)
{
    const struct rule *rule = any_rule(type);
    const enum kind kind = rule ? format_kind(rule->format) : KIND_BYTES;
    if (kind == KIND_TEMPLATE) {
        const struct list inner =
            depth < MAX_DEPTH ? draw_template(input, depth + 1) : (struct list){0};
        const size_t size = inner.length * sizeof *inner.items;
        return view_of(input_block(input, view_of(inner.items, size)), size);
    }
    const size_t choice = draw(input, 16);
    const CK_ULONG number = kind == KIND_FLAG || kind == KIND_BYTES ? 0 : draw_number(input);
    if (choice == 15)
        return draw_bytes(input);
    if (kind == KIND_FLAG)
        return view_of(input_block(input, view_of(&(CK_BBOOL){choice % 2}, 1)), 1);
    if (kind == KIND_BYTES)
        return draw_variant(input, sample_value(choice % SAMPLES, type));
    return view_of(input_block(input, view_of(&number, sizeof number)), sizeof number);
}

static struct list draw_template(struct input *input, size_t depth)
{
    struct list list = {0};
    for (size_t left = draw(input, MAX_LENGTH + 1); left > 0 && attributes_left > 0; left--) {
        attributes_left--;
        const CK_ATTRIBUTE_TYPE type = draw_attribute_type(input);
        CK_ATTRIBUTE attribute = BYTES(type, draw_content(input, type, depth));
        const size_t twist = draw(input, 32);
        if (twist == 30)
            attribute.pValue = NULL;
        list.items[list.length++] = twist == 31 ? WITHOUT(type) : attribute;
    }
    return list;
}

static bool is_withheld(CK_OBJECT_HANDLE object)
{
    return try_read(object, CKA_VALUE) == CKR_ATTRIBUTE_SENSITIVE ||
           try_read(object, CKA_PRIME_1) == CKR_ATTRIBUTE_SENSITIVE;
}

static void inspect(CK_OBJECT_HANDLE object, struct input *input)
{
    assert_ok(try_read(object, CKA_CLASS));
    struct list list = draw_template(input, 0);
    judged(C_FindObjectsInit(fixture.session, list.items, list.length));
    C_FindObjectsFinal(fixture.session);
    judged(C_GetAttributeValue(fixture.session, object, list.items, list.length));

    CK_ATTRIBUTE wanted = {draw_attribute_type(input), NULL, 0};
    if (judged(C_GetAttributeValue(fixture.session, object, &wanted, 1)) != CKR_OK)
        return;
    wanted.pValue = input_room(input, wanted.ulValueLen);
    assert_ok(C_GetAttributeValue(fixture.session, object, &wanted, 1));
    if (!(wanted.type & CKF_ARRAY_ATTRIBUTE))
        assert_true(count_matches(fixture.session, &wanted, 1) > 0);
}

static CK_OBJECT_HANDLE draw_object(struct input *input)
{
    const enum way way = (enum way)draw(input, WAYS);
    const enum sample sample = (enum sample)draw(input, SAMPLES);
    struct list list = {0};
    /* Generating an RSA key is slow, so it is refused unless the input sees to the size. */
    if (!can_make(way, sample) || (way == GENERATED && sample == RSA_PRIVATE))
        return CK_INVALID_HANDLE;
    if (way == GENERATED && sample == RSA_PUBLIC)
        list.items[list.length++] = WITHOUT(CKA_MODULUS_BITS);
    const struct list drawn = draw_template(input, 0);
    memcpy(list.items + list.length, drawn.items, drawn.length * sizeof *drawn.items);
    CK_OBJECT_HANDLE object = CK_INVALID_HANDLE;
    const CK_RV rv = try_make(way, sample, list.items, list.length + drawn.length, &object);
    return judged(rv) == CKR_OK ? object : CK_INVALID_HANDLE;
}

static CK_OBJECT_HANDLE change(CK_OBJECT_HANDLE object, struct input *input)
{
    const bool withheld = is_withheld(object);
    const bool copies = draw(input, 2);
    struct list list = draw_template(input, 0);
    CK_OBJECT_HANDLE changed = object;
    if (judged(copies ? try_copy(object, list.items, list.length, &changed)
                      : try_set(object, list.items, list.length)) != CKR_OK)
        return object;
    assert_true(!withheld || is_withheld(changed));
    return changed;
}

int LLVMFuzzerInitialize(UNUSED int *argc, UNUSED char ***argv)
{
    setup_samples(NULL);
    fixture_login();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(input) input = {.rest = view_of(data, size)};
    attributes_left = MAX_ATTRIBUTES;
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    CK_OBJECT_HANDLE object = draw_object(&input);
    for (size_t step = 0; object && step < MAX_STEPS && input.rest.size > 0; step++) {
        inspect(object, &input);
        object = change(object, &input);
    }
    /* Not C_DestroyObject, which an object may forbid. */
    if (object)
        sql("PRAGMA foreign_keys = ON; DELETE FROM object");
    assert_ok(C_CloseSession(fixture.session));
    return 0;
}
