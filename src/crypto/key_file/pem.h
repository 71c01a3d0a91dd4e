/* Base64, and the text blocks of RFC 7468. */
#pragma once

#include "base/bytes.h"

/* Each replaces `out`. The text has no NUL at its end, and base64 no line break. */
MUST_USE CK_RV base64_encode(struct view data, struct bytes *out);
MUST_USE CK_RV pem_encode(const char *type, struct view der, struct bytes *out);

/* Passes over white space. CKR_DATA_INVALID, with no cause noted, if it is not base64. */
MUST_USE CK_RV base64_decode(struct view text, struct bytes *out);

/* Views into the text. */
struct pem_block {
    struct view type;     /* such as "CERTIFICATE" */
    struct view dek_info; /* the cipher and IV of a key that is encrypted as in RFC 1421 */
    struct view base64;
    bool complete; /* it has its END line */
};

/* Finds the next block, whatever stands around it, and moves `text` past it. */
bool pem_next(struct view *text, struct pem_block *out);
