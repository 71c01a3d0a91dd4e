/* The text blocks of RFC 7468. */
#pragma once

#include "crypto/base64.h"

/* Replaces `out`. The text has no NUL at its end. */
MUST_USE CK_RV pem_encode(const char *type, struct view der, struct bytes *out);

/*
 * Replaces `out` with the text, less what a mail or JSON adds and PEM never has: quoting marks and
 * no-break spaces become spaces, and escaped line ends real ones.
 */
MUST_USE CK_RV pem_unquote(struct view text, struct bytes *out);

/* Views into the text. */
struct pem_block {
    struct view type;     /* such as "CERTIFICATE" */
    struct view dek_info; /* the cipher and IV of a key that is encrypted as in RFC 1421 */
    struct view base64;
    bool complete; /* it has its END line */
};

/* Finds the next block, whatever stands around it, and moves `text` past it. */
bool pem_next(struct view *text, struct pem_block *out);
