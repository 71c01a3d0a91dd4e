/* The store's folder and file as the file system sees them. Private to this folder. */
#pragma once

#include "store/store.h"

/* Each makes what is missing, for the owner alone, and has it on the disk when it returns. */
MUST_USE CK_RV folder_create(const struct store *store);
MUST_USE CK_RV folder_create_file(const struct store *store);

MUST_USE CK_RV folder_sync(const char *folder);

/* Whether only the effective user or root can have written the open file. Hold `store_mutex`. */
bool folder_is_trusted(const struct store *store);
