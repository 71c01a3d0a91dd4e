/*
 * Inside tpm/ only: tss2-sys reads past the end of a reply that is too short, so this looks first.
 */
#pragma once

#include <tss2/tss2_tpm2_types.h>

#include "base/bytes.h"

enum {
    TPM_HEADER_SIZE = 10
};

/* From a whole header: the command or response code, and the size that the message claims. */
uint32_t header_code(const uint8_t *message);

/*
 * Whether it has all that a reply to this command must have. Sessions are left to command_send().
 */
bool reply_is_whole(TPM2_CC command, struct view reply);
