/*
 * The slots of the store: one for each token, or one with a blank token while there is none. The
 * store is asked each time, so what other processes do shows at once. Thread-safe.
 */
#pragma once

#include "token/slot.h"

struct slots;

/* Opens neither the store's file nor the TPM. Only one may exist in a process at a time. */
MUST_USE CK_RV slots_new(struct slots **out);
void slots_free(struct slots *slots);
DEFINE_OWNED(slots, slots_free)

/* Whether a slot that slots_get() refuses so is still shown, with its token absent. */
bool slots_show_absent(CK_RV rv);

/*
 * Fills an empty `out`. A damaged token does not count as present. A store that cannot be read has
 * one empty slot, and is an error only if the tokens are asked for.
 */
MUST_USE CK_RV slots_list(struct slots *slots, bool present_only, struct ids *out);

/* Leaves `*out` NULL for the blank token. */
MUST_USE CK_RV slots_get(struct slots *slots, CK_SLOT_ID id, struct slot **out);

/* C_InitToken. */
MUST_USE CK_RV slots_init_token(struct slots *slots, CK_SLOT_ID id, struct view so_pin,
                                const char *label);
