/* What the files in this folder share about snapshots. */
#pragma once

#include "store/store.h"

/* store_take_snapshot() without the integrity check. */
MUST_USE CK_RV snapshot_take_unchecked(struct store *store, struct store **out);

/*
 * Empties the list of unowned NV indices. An index that was unowned when a copy was made may guard
 * a token by the time that the copy is used, and must then not be freed. Hold `store_mutex`.
 */
MUST_USE CK_RV snapshot_forget_unowned_indices(struct store *snapshot);
