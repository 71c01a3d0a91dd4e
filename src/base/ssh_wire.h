/* The data types of SSH's messages and key files: RFC 4251 section 5. */
#pragma once

#include "base/bytes.h"

/*
 * Each takes its value from the front of `rest`, and is false if `rest` is too short. The views
 * that they give point into `rest`.
 */
MUST_USE bool ssh_take_bytes(struct view *rest, size_t size, struct view *out);
MUST_USE bool ssh_take_uint32(struct view *rest, uint32_t *out);
MUST_USE bool ssh_take_strings(struct view *rest, struct view *out, size_t length);

MUST_USE CK_RV ssh_append_uint32(struct bytes *out, uint32_t number);
MUST_USE CK_RV ssh_append_string(struct bytes *out, struct view content);

/* `number` is big-endian and has no sign. */
MUST_USE CK_RV ssh_append_mpint(struct bytes *out, struct view number);
