/* Inside boot/ only: json-c, loaded on first use, so that only a token with a PCR key needs it. */
#pragma once

#include <json.h>

#include "base/result.h"

/* clang-format off */
#define JSON_FUNCTIONS(X)            \
    X(json_tokener_new)              \
    X(json_tokener_parse_ex)         \
    X(json_tokener_free)             \
    X(json_object_put)               \
    X(json_object_is_type)           \
    X(json_object_object_get)        \
    X(json_object_array_length)      \
    X(json_object_array_get_idx)     \
    X(json_object_get_string)
/* clang-format on */

struct json_library {
    void *handle;
/* NOLINTNEXTLINE(bugprone-macro-parentheses): a member's name cannot be put in parentheses. */
#define JSON_MEMBER(name) __typeof__(name) *name;
    JSON_FUNCTIONS(JSON_MEMBER)
#undef JSON_MEMBER
};

/* `out` starts as {0}. */
MUST_USE CK_RV json_library_load(struct json_library *out);
void json_library_clear(struct json_library *library);
