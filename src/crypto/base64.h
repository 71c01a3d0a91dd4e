#pragma once

#include "base/bytes.h"

/* The text has no line break, and no NUL at its end. The first replaces `out`. */
MUST_USE CK_RV base64_encode(struct view data, struct bytes *out);
MUST_USE CK_RV base64_append(struct bytes *out, struct view data);

/* Passes over white space. CKR_DATA_INVALID, with no cause noted, if it is not base64. */
MUST_USE CK_RV base64_decode(struct view text, struct bytes *out);
