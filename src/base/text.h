/* Text that came from a user, made safe to show. */
#pragma once

#include "base/bytes.h"

/*
 * Copies `text` as a C string in which control characters, direction overrides and bytes that are
 * not UTF-8 read \xNN. What does not fit is cut off; 4 * text.size + 1 bytes always suffice.
 */
void text_escape(struct view text, char *out, size_t capacity);

/* The length of the UTF-8 sequence that `text` starts with, or 0 if it is not a valid one. */
size_t text_decode(struct view text, uint32_t *code_point);

bool text_is_utf8(struct view text);

/* White space in ASCII, whatever the locale. */
bool text_is_space(uint8_t byte);

/* False for control characters and direction overrides. */
bool text_is_printable(uint32_t point);

/* Writes 2 * data.size lower-case digits and a NUL. */
void text_hex(struct view data, char *out);

/* Writes digits.size / 2 bytes. False unless `digits` is pairs of hex digits, in either case. */
MUST_USE bool text_unhex(struct view digits, uint8_t *out);

/* Fills one of Cryptoki's fixed, blank-padded fields. */
void text_pad(uint8_t *field, size_t size, const char *text);
