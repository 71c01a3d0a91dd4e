/*
 * The recovery code: a random SO PIN of eight groups of four hex digits, which people copy by hand.
 */
#pragma once

#include "base/bytes.h"

enum {
    RECOVERY_CODE_BYTES = 16
};

/* Replaces `code`, which should be locked, with these bytes as they are shown and sealed. */
MUST_USE CK_RV recovery_code_spell(const uint8_t value[RECOVERY_CODE_BYTES], struct bytes *code);

/*
 * The same for the code that `entry` spells, in either case and with any spaces or punctuation.
 * CKR_PIN_INCORRECT if it spells none.
 */
MUST_USE CK_RV recovery_code_read(struct view entry, struct bytes *code);

/* Whether `entry` spells a code in its eight groups, as an SO PIN of one's own hardly would. */
bool recovery_code_is_grouped(struct view entry);
