#pragma once

#include "base/bytes.h"

/* Asked only if something is encrypted. What it gives stays valid, and has a NUL after it. */
struct passphrase_source {
    CK_RV (*get)(void *context, struct view *out);
    void *context;
};

#define WRONG_PASSPHRASE FAIL(CKR_PIN_INCORRECT, "the passphrase is wrong")
