/* Byte strings, sets of attributes, and the CRC. */
#include <unistd.h>

#include "base/attributes.h"
#include "base/crc64.h"
#include "support/assertions.h"
#include "support/scratch.h"

static void growing_keeps_the_content_and_adds_zeros(UNUSED void **state)
{
    for (int locked = 0; locked <= 1; locked++) {
        AUTO(bytes) bytes = {.locked = locked};
        assert_ok(bytes_set(&bytes, view_of_string("abcdef")));
        assert_ok(bytes_resize(&bytes, 2));
        assert_ok(bytes_resize(&bytes, 10000));
        const uint8_t expected[10000] = {'a', 'b'};
        assert_view_equal(VIEW(bytes), ARRAY_VIEW(expected));
        assert_int_equal(bytes.locked, locked);
    }
}

static void an_impossible_size_is_refused_and_changes_nothing(UNUSED void **state)
{
    AUTO(bytes) bytes = {0};
    assert_ok(bytes_set(&bytes, view_of_string("kept")));
    assert_rv(bytes_resize(&bytes, SIZE_MAX), CKR_HOST_MEMORY);
    assert_rv(bytes_append(&bytes, view_of("", SIZE_MAX - 1)), CKR_HOST_MEMORY);
    assert_view_equal(VIEW(bytes), view_of_string("kept"));
}

static void a_child_finds_locked_bytes_wiped(UNUSED void **state)
{
    AUTO(bytes) secret = LOCKED_BYTES;
    assert_ok(bytes_set(&secret, view_of_string("secret")));
    const pid_t child = fork();
    if (child == 0)
        _exit((int)view_trim_zeros(VIEW(secret)).size);
    assert_int_equal(child_wait(child), 0);
    assert_view_equal(VIEW(secret), view_of_string("secret"));
}

static void views_are_equal_only_in_size_and_content(UNUSED void **state)
{
    assert_true(view_equal(NO_BYTES, view_of_string("")));
    assert_true(view_equal(view_trim_zeros(view_of("\0\0a\0", 4)), view_of("a\0", 2)));
    assert_false(view_equal(view_of_string("ab"), view_of_string("a")));
    assert_false(view_equal(view_of_string("ab"), view_of_string("ac")));
}

static void the_crc_gives_the_catalogued_check_value(UNUSED void **state)
{
    assert_true(crc64(view_of_string("123456789")) == 0x6c40df5f0b497347);
    assert_true(crc64(NO_BYTES) == 0);
}

static void a_set_keeps_one_value_for_each_type_in_order(UNUSED void **state)
{
    AUTO(attributes) set = {0};
    for (CK_ULONG i = 0; i < 100; i++)
        assert_ok(attributes_put_number(&set, i * 7 % 50, i));
    attributes_remove(&set, 0);
    attributes_remove(&set, 1000);
    assert_int_equal(set.size, 49);
    for (size_t i = 0; i < set.size; i++)
        assert_int_equal(set.items[i].type, i + 1);
    assert_int_equal(attributes_number(&set, 7), 51);
    assert_int_equal(attributes_number(&set, 0), CK_UNAVAILABLE_INFORMATION);
    assert_false(attributes_flag(&set, 0));
}

static void a_merge_that_disagrees_changes_nothing(UNUSED void **state)
{
    AUTO(attributes) set = {0};
    AUTO(attributes) more = {0};
    assert_ok(attributes_put_flag(&set, CKA_SIGN, true));
    assert_ok(attributes_put_flag(&more, CKA_TOKEN, true));
    assert_ok(attributes_put_flag(&more, CKA_SIGN, false));
    assert_rv(attributes_merge(&set, &more), CKR_TEMPLATE_INCONSISTENT);
    assert_int_equal(set.size, 1);
    assert_ok(attributes_put_flag(&more, CKA_SIGN, true));
    assert_ok(attributes_merge(&set, &more));
    assert_true(attributes_flag(&set, CKA_TOKEN));
}

/* Stores hold this encoding, so it can never change. */
#define ENCODED_LABEL  \
    "0000000000000003" \
    "0000000000000003" \
    "0000000000000002" \
    "6869"
#define ENCODED_SIZE   \
    "0000000000000161" \
    "0000000000000002" \
    "0000000000000008" \
    "ffffffffffffffff"

static void the_encoding_is_the_same_on_every_machine(UNUSED void **state)
{
    AUTO(attributes) set = {0};
    AUTO(bytes) encoded = {0};
    assert_ok(attributes_put_number(&set, CKA_VALUE_LEN, CK_UNAVAILABLE_INFORMATION));
    assert_ok(attributes_put_bytes(&set, CKA_LABEL, view_of_string("hi")));
    assert_ok(attributes_encode(&set, &encoded));
    const struct chunk expected = chunk_from_hex(ENCODED_LABEL ENCODED_SIZE);
    assert_view_equal(VIEW(encoded), VIEW(expected));

    AUTO(attributes) decoded = {0};
    assert_ok(attributes_decode(VIEW(expected), &decoded));
    assert_view_equal(attributes_bytes(&decoded, CKA_LABEL), view_of_string("hi"));
}

static void a_damaged_encoding_is_refused(UNUSED void **state)
{
    AUTO(attributes) set = {0};
    struct chunk encoded = chunk_from_hex(ENCODED_LABEL);
    for (size_t size = 1; size < encoded.size; size++)
        assert_rv(attributes_decode(view_of(encoded.data, size), &set), CKR_STORE_DAMAGED);
    const uint8_t kinds[] = {0, KIND_FLAG, KIND_NUMBER, KIND_MECHANISMS, KIND_TEMPLATE + 1};
    for (size_t i = 0; i < LENGTH(kinds); i++) {
        encoded.data[15] = kinds[i];
        assert_rv(attributes_decode(VIEW(encoded), &set), CKR_STORE_DAMAGED);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(growing_keeps_the_content_and_adds_zeros),
        cmocka_unit_test(an_impossible_size_is_refused_and_changes_nothing),
        cmocka_unit_test(a_child_finds_locked_bytes_wiped),
        cmocka_unit_test(views_are_equal_only_in_size_and_content),
        cmocka_unit_test(the_crc_gives_the_catalogued_check_value),
        cmocka_unit_test(a_set_keeps_one_value_for_each_type_in_order),
        cmocka_unit_test(a_merge_that_disagrees_changes_nothing),
        cmocka_unit_test(the_encoding_is_the_same_on_every_machine),
        cmocka_unit_test(a_damaged_encoding_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
