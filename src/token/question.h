/* What a prompt says: enough to tell at a glance who wants which key, and what the PIN grants. */
#pragma once

#include "prompt/prompt.h"
#include "token/slot.h"

/* CKR_PIN_LOCKED is the TPM's to say, so even a PIN that seems locked gets a question. */
MUST_USE CK_RV question_for_key(struct slot *slot, const struct object *key, struct question *out);

/* Makes the warning say why this thread's last attempt gave `rv`. */
void question_warn(struct question *question, CK_RV rv);
