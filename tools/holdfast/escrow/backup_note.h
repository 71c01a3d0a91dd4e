/*
 * How far the last backup went, kept in a file beside the store. Escrow recovers only the keys that
 * a backup has. For each token with escrow, a line has its serial and the highest id of its
 * objects.
 */
#pragma once

#include "store/tokens.h"

/* Notes what `backup` holds. A note that cannot be written only leaves `doctor` too cautious. */
void backup_note_write(struct store *backup);
void backup_note_delete(void);

/* The copies that `restore` and `recover` keep beside the store, as a pattern for fnmatch(). */
#define KEPT_COPIES "replaced-*.sqlite3"

/* The id of the token's newest object in the last backup, or 0. Later objects have higher ids. */
int64_t backup_note_read(const struct token_record *token);
