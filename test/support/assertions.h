/* cmocka, and assertions about Cryptoki's results. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#include "base/bytes.h"

/* On failure these show the call and the cause that the module noted. */
#define assert_rv(call, expected) expect_result((call), (expected), #call, __FILE__, __LINE__)
#define assert_ok(call) expect_result((call), CKR_OK, #call, __FILE__, __LINE__)

#define assert_view_equal(actual, expected) expect_view((actual), (expected), __FILE__, __LINE__)

/* Ends the case as skipped. Unlike cmocka's own skip(), it gives tools/check a reason to show. */
#define skip_because(reason) (print_message("[  REASON  ] %s\n", (reason)), skip())

/* A short byte string that is passed by value and needs no freeing. VIEW() takes one. */
struct chunk {
    size_t size;
    uint8_t data[8192];
};

struct chunk chunk_of(struct view content);
struct chunk chunk_from_hex(const char *digits);

_Noreturn void wrong_result(CK_RV actual, CK_RV expected, const char *call, const char *file,
                            int line);
void expect_view(struct view actual, struct view expected, const char *file, int line);

static inline void expect_result(CK_RV actual, CK_RV expected, const char *call, const char *file,
                                 int line)
{
    if (actual != expected)
        wrong_result(actual, expected, call, file, line);
}

/* cmocka does not declare that a failed assertion never returns. */
#ifdef __clang_analyzer__
#undef assert_true
#undef assert_non_null
#undef fail
#define assert_true(condition) ((condition) ? (void)0 : abort())
#define assert_non_null(pointer) ((pointer) ? (void)0 : abort())
#define fail() abort()
#endif
