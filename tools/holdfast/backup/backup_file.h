/* The backup that the user names. */
#pragma once

#include "store/store.h"

/* Opens it as a snapshot; see store/backup/backup.h. One that is damaged is CKR_BAD_INPUT. */
MUST_USE CK_RV backup_file_open(const struct store *store, const char *path, struct store **out);
