#include "support/assertions.h"

#include <openssl/crypto.h>

void wrong_result(CK_RV actual, CK_RV expected, const char *call, const char *file, int line)
{
    const char *cause = failure_cause(actual);
    print_error("%s\n    gave %#lx, not %#lx: %s\n", call, actual, expected,
                cause ? cause : "no cause was noted");
    _fail(file, line);
    abort();
}

void expect_view(struct view actual, struct view expected, const char *file, int line)
{
    _assert_int_equal(actual.size, expected.size, file, line);
    if (actual.size > 0)
        _assert_memory_equal(actual.data, expected.data, actual.size, file, line);
}

struct chunk chunk_of(struct view content)
{
    struct chunk chunk = {.size = content.size};
    assert_true(content.size <= sizeof chunk.data);
    view_copy(chunk.data, content);
    return chunk;
}

struct chunk chunk_from_hex(const char *digits)
{
    struct chunk chunk = {0};
    assert_true(OPENSSL_hexstr2buf_ex(chunk.data, sizeof chunk.data, &chunk.size, digits, '\0'));
    return chunk;
}
