/* How much of a store, or of a backup, can be read. Needs neither a PIN nor the TPM. */
#pragma once

#include "store/store.h"

struct damage_count {
    size_t sound_objects;
    size_t damaged_objects;
    size_t damaged_tokens;
    size_t escrowed_tokens;
};

/* Loads every row as a program would, which checks more than SQLite can. */
MUST_USE CK_RV damage_count_take(struct store *store, struct damage_count *out);

static inline bool damage_found(const struct damage_count *damage)
{
    return damage->damaged_tokens + damage->damaged_objects > 0;
}
