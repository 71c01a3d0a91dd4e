/* The five attributes that hold a template: how they are kept, read and enforced. */
#include "objects/samples.h"

/* clang-format off */
#define UNKNOWN_REQUEST {CK_UNAVAILABLE_INFORMATION, NULL, 0}
/* clang-format on */

static const struct holder {
    CK_ATTRIBUTE_TYPE type;
    enum way way;
} holders[] = {
    {CKA_WRAP_TEMPLATE, UNWRAPPED},           {CKA_UNWRAP_TEMPLATE, UNWRAPPED},
    {CKA_DERIVE_TEMPLATE, DERIVED},           {CKA_ENCAPSULATE_TEMPLATE, ENCAPSULATED},
    {CKA_DECAPSULATE_TEMPLATE, DECAPSULATED},
};

#define EACH_HOLDER(first)                                                                    \
    for (const struct holder *holder = holders + (first); holder < holders + LENGTH(holders); \
         holder++)

static CK_RV read_inner(CK_OBJECT_HANDLE key, CK_ATTRIBUTE_TYPE type, CK_ATTRIBUTE *inner,
                        CK_ULONG length)
{
    return C_GetAttributeValue(fixture.session, key,
                               TEMPLATE({type, inner, length * sizeof *inner}));
}

static void a_template_is_copied_deeply_stored_and_read_in_three_steps(UNUSED void **state)
{
    EACH_HOLDER (0) {
        char label[] = "inner";
        CK_OBJECT_HANDLE key = new_base(
            holder->way, TEMPLATE(YES(CKA_TOKEN), NESTED(holder->type, TEXT(CKA_LABEL, label),
                                                         NUMBER(CKA_KEY_TYPE, CKK_AES))));
        memset(label, 0, sizeof label);
        key = reloaded(key);

        CK_ATTRIBUTE outer = {holder->type, NULL, 0};
        assert_ok(C_GetAttributeValue(fixture.session, key, &outer, 1));
        assert_int_equal(outer.ulValueLen, 2 * sizeof(CK_ATTRIBUTE));

        CK_ATTRIBUTE inner[] = {UNKNOWN_REQUEST, UNKNOWN_REQUEST};
        assert_ok(read_inner(key, holder->type, inner, 2));
        assert_int_equal(inner[0].type, CKA_LABEL);
        assert_int_equal(inner[0].ulValueLen, 5);
        assert_null(inner[0].pValue);
        assert_int_equal(inner[1].type, CKA_KEY_TYPE);
        assert_int_equal(inner[1].ulValueLen, sizeof(CK_KEY_TYPE));

        CK_KEY_TYPE key_type = 0;
        inner[0].pValue = label;
        inner[1].pValue = &key_type;
        assert_ok(read_inner(key, holder->type, inner, 2));
        assert_string_equal(label, "inner");
        assert_int_equal(key_type, CKK_AES);
    }
}

static void a_template_is_read_by_type_in_any_order_or_in_part(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = new_base(
        UNWRAPPED, TEMPLATE(NESTED(CKA_UNWRAP_TEMPLATE, TEXT(CKA_LABEL, "inner"), YES(CKA_SIGN),
                                   NESTED(CKA_WRAP_TEMPLATE, YES(CKA_SENSITIVE)))));
    CK_BBOOL sign = CK_FALSE;
    char label[8] = "";
    CK_ATTRIBUTE inner[] = {{CKA_SIGN, &sign, sizeof sign}, {CKA_LABEL, label, sizeof label}};
    assert_ok(read_inner(key, CKA_UNWRAP_TEMPLATE, inner, 2));
    assert_true(sign);
    assert_string_equal(label, "inner");

    inner[1].ulValueLen = 4;
    assert_rv(read_inner(key, CKA_UNWRAP_TEMPLATE, inner, 2), CKR_BUFFER_TOO_SMALL);
    assert_int_equal(inner[1].ulValueLen, CK_UNAVAILABLE_INFORMATION);

    assert_rv(read_inner(key, CKA_UNWRAP_TEMPLATE, TEMPLATE(UNKNOWN_REQUEST, UNKNOWN_REQUEST)),
              CKR_BUFFER_TOO_SMALL);
    assert_rv(read_inner(key, CKA_UNWRAP_TEMPLATE,
                         TEMPLATE(EMPTY(CKA_LABEL), UNKNOWN_REQUEST, UNKNOWN_REQUEST)),
              CKR_TEMPLATE_INCONSISTENT);
    assert_rv(read_inner(key, CKA_UNWRAP_TEMPLATE, TEMPLATE(EMPTY(CKA_LABEL), EMPTY(CKA_ID))),
              CKR_BUFFER_TOO_SMALL);
}

static void a_zeroed_array_is_filled_in_as_older_clients_expect(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key =
        new_base(UNWRAPPED, TEMPLATE(NESTED(CKA_WRAP_TEMPLATE, TEXT(CKA_LABEL, "inner"),
                                            NUMBER(CKA_CLASS, CKO_SECRET_KEY))));
    CK_ATTRIBUTE inner[2] = {{0}};
    assert_ok(read_inner(key, CKA_WRAP_TEMPLATE, inner, 2));
    assert_int_equal(inner[0].type, CKA_CLASS);
    assert_int_equal(inner[1].type, CKA_LABEL);
    assert_int_equal(inner[1].ulValueLen, 5);
}

static void a_key_is_wrapped_only_if_it_matches_the_wrap_template(UNUSED void **state)
{
    const CK_OBJECT_HANDLE wrapper = new_base(
        UNWRAPPED,
        TEMPLATE(NESTED(CKA_WRAP_TEMPLATE, NUMBER(CKA_VALUE_LEN, 16), YES(CKA_SENSITIVE))));
    const CK_OBJECT_HANDLE key = make(CREATED, AES_SECRET, TEMPLATE(READABLE));
    assert_rv(try_wrapping(wrapper, key, NULL), CKR_KEY_HANDLE_INVALID);
    assert_ok(try_set(key, TEMPLATE(YES(CKA_SENSITIVE))));
    assert_ok(try_wrapping(wrapper, key, NULL));
    assert_rv(
        try_wrapping(wrapper, make(CREATED, EC_PRIVATE, TEMPLATE(YES(CKA_EXTRACTABLE))), NULL),
        CKR_KEY_HANDLE_INVALID);

    /* A match on a withheld value would confirm a guess at it. */
    assert_rv(try_set(wrapper, TEMPLATE(NESTED(CKA_WRAP_TEMPLATE, BYTES(CKA_VALUE, AES_VALUE)))),
              CKR_TEMPLATE_INCONSISTENT);
}

static void a_new_key_gets_its_base_keys_template_and_cannot_contradict_it(UNUSED void **state)
{
    EACH_HOLDER (1) {
        const CK_OBJECT_HANDLE base =
            new_base(holder->way, TEMPLATE(NESTED(holder->type, YES(CKA_SENSITIVE), NO(CKA_DECRYPT),
                                                  NUMBER(CKA_KEY_TYPE, CKK_AES))));
        CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
        assert_ok(try_make_from(
            base, holder->way, AES_SECRET,
            TEMPLATE(WITHOUT(CKA_KEY_TYPE), NO(CKA_DECRYPT), TEXT(CKA_LABEL, "own")), &key));
        assert_has(key, YES(CKA_SENSITIVE), NO(CKA_DECRYPT), NUMBER(CKA_KEY_TYPE, CKK_AES),
                   TEXT(CKA_LABEL, "own"));

        const CK_RV clash =
            holder->way == ENCAPSULATED ? CKR_KEY_HANDLE_INVALID : CKR_TEMPLATE_INCONSISTENT;
        assert_rv(try_make_from(base, holder->way, AES_SECRET, TEMPLATE(NO(CKA_SENSITIVE)), NULL),
                  clash);
        assert_rv(try_make_from(base, holder->way, AES_SECRET, TEMPLATE(YES(CKA_DECRYPT)), NULL),
                  clash);
        assert_rv(try_make_from(base, holder->way, GENERIC_SECRET, NO_TEMPLATE, NULL), clash);
    }
}

static void a_template_grants_nothing_that_the_caller_could_not_ask_for(UNUSED void **state)
{
    static const CK_ATTRIBUTE_TYPE privileges[] = {CKA_TRUSTED, CKA_LOCAL, CKA_NEVER_EXTRACTABLE};
    EACH_HOLDER (1) {
        for (size_t i = 0; i < LENGTH(privileges); i++) {
            const CK_OBJECT_HANDLE base =
                new_base(holder->way, TEMPLATE(NESTED(holder->type, YES(privileges[i]))));
            assert_rv(try_make_from(base, holder->way, AES_SECRET, NO_TEMPLATE, NULL),
                      CKR_ATTRIBUTE_READ_ONLY);
        }
    }
}

static void a_template_can_grow_and_never_loosen(UNUSED void **state)
{
    EACH_HOLDER (0) {
        const CK_ATTRIBUTE_TYPE type = holder->type;
        const CK_OBJECT_HANDLE key = new_base(holder->way, NO_TEMPLATE);
        assert_ok(try_set(key, TEMPLATE(NESTED(type, YES(CKA_SENSITIVE)))));
        assert_unchangeable(key, CKR_ATTRIBUTE_READ_ONLY, EMPTY(type));
        assert_unchangeable(key, CKR_ATTRIBUTE_READ_ONLY, NESTED(type, NO(CKA_SENSITIVE)));
        assert_unchangeable(key, CKR_ATTRIBUTE_READ_ONLY, NESTED(type, NO(CKA_SIGN)));
        const CK_OBJECT_HANDLE copy =
            copy_of(key, TEMPLATE(NESTED(type, NO(CKA_SIGN), YES(CKA_SENSITIVE))));
        assert_unchangeable(copy, CKR_ATTRIBUTE_READ_ONLY, NESTED(type, YES(CKA_SENSITIVE)));
        assert_int_equal(
            only_match(fixture.session, TEMPLATE(NESTED(type, YES(CKA_SENSITIVE), NO(CKA_SIGN)))),
            copy);
    }
}

static void a_template_passes_its_own_templates_on(UNUSED void **state)
{
    const CK_OBJECT_HANDLE base = new_base(
        DERIVED, TEMPLATE(NESTED(CKA_DERIVE_TEMPLATE, YES(CKA_DERIVE),
                                 NESTED(CKA_DERIVE_TEMPLATE, TEXT(CKA_LABEL, "grandchild")))));
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    assert_ok(try_make_from(base, DERIVED, GENERIC_SECRET, NO_TEMPLATE, &key));
    assert_ok(try_expand(key, NO_TEMPLATE, &key));
    assert_has(key, TEXT(CKA_LABEL, "grandchild"));
}

static void templates_nest_four_deep(UNUSED void **state)
{
    CK_ATTRIBUTE levels[6] = {[5] = YES(CKA_SENSITIVE)};
    for (size_t i = 0; i < 5; i++)
        levels[i] = (CK_ATTRIBUTE){CKA_UNWRAP_TEMPLATE, &levels[i + 1], sizeof levels[0]};
    assert_rv(try_make(CREATED, AES_SECRET, &levels[0], 1, NULL), CKR_TEMPLATE_INCONSISTENT);
    const CK_OBJECT_HANDLE key =
        reloaded(make(CREATED, AES_SECRET, TEMPLATE(YES(CKA_TOKEN), levels[1])));
    CK_BBOOL sensitive = CK_FALSE;
    levels[5].pValue = &sensitive;
    assert_ok(C_GetAttributeValue(fixture.session, key, &levels[1], 1));
    assert_true(sensitive);

    CK_ATTRIBUTE loop = {CKA_UNWRAP_TEMPLATE, &loop, sizeof loop};
    assert_rv(try_make(CREATED, AES_SECRET, &loop, 1, NULL), CKR_TEMPLATE_INCONSISTENT);
}

/* Four levels of 256 entries that share their memory would take 2^32 steps to walk. */
static void a_template_that_fans_out_is_refused(UNUSED void **state)
{
    static CK_ATTRIBUTE levels[4][256];
    for (size_t i = 0; i < LENGTH(levels); i++) {
        for (size_t j = 0; j < LENGTH(levels[i]); j++)
            levels[i][j] = i + 1 < LENGTH(levels)
                               ? BYTES(CKA_UNWRAP_TEMPLATE, ARRAY_VIEW(levels[i + 1]))
                               : EMPTY(CKA_LABEL);
    }
    assert_rv(try_make(CREATED, AES_SECRET,
                       TEMPLATE(BYTES(CKA_UNWRAP_TEMPLATE, ARRAY_VIEW(levels[0]))), NULL),
              CKR_TEMPLATE_INCONSISTENT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        OBJECT_TEST(a_template_is_copied_deeply_stored_and_read_in_three_steps),
        OBJECT_TEST(a_template_is_read_by_type_in_any_order_or_in_part),
        OBJECT_TEST(a_zeroed_array_is_filled_in_as_older_clients_expect),
        OBJECT_TEST(a_key_is_wrapped_only_if_it_matches_the_wrap_template),
        OBJECT_TEST(a_new_key_gets_its_base_keys_template_and_cannot_contradict_it),
        OBJECT_TEST(a_template_grants_nothing_that_the_caller_could_not_ask_for),
        OBJECT_TEST(a_template_can_grow_and_never_loosen),
        OBJECT_TEST(a_template_passes_its_own_templates_on),
        OBJECT_TEST(templates_nest_four_deep),
        OBJECT_TEST(a_template_that_fans_out_is_refused),
    };
    return cmocka_run_group_tests(tests, setup_samples, teardown_module);
}
