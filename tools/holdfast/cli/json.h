/*
 * Writes one JSON document to standard output. `name` is the member's name within an object, and
 * NULL at the top or within an array. Bytes that are not UTF-8 become U+FFFD.
 */
#pragma once

#include "base/bytes.h"

/* Starts as {0}. */
struct json {
    int depth;
    bool after_item;
};

void json_begin_object(struct json *json, const char *name);
void json_end_object(struct json *json);
void json_begin_array(struct json *json, const char *name);
void json_end_array(struct json *json);

void json_text(struct json *json, const char *name, struct view text);
void json_string(struct json *json, const char *name, const char *text); /* NULL gives null */
void json_hex(struct json *json, const char *name, struct view data);
void json_flag(struct json *json, const char *name, bool flag);
void json_number(struct json *json, const char *name, uint64_t number);
