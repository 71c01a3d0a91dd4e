/* How much of a store, or of a backup, can be read. Needs neither a PIN nor the TPM. */
#pragma once

#include "store/store.h"

struct census {
    size_t sound_objects;
    size_t damaged_objects;
    size_t damaged_tokens; /* whose objects are not counted */
};

/* Loads every row as a program would, which checks more than SQLite can. */
MUST_USE CK_RV census_take(struct store *store, struct census *out);

static inline bool census_has_damage(const struct census *census)
{
    return census->damaged_tokens + census->damaged_objects > 0;
}
