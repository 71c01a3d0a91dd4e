/* What the environment decides. A setuid or setgid program ignores every variable. */
#pragma once

#include "base/result.h"

#define DEFAULT_TCTI "device:/dev/tpmrm0"

/* The value of an environment variable, or NULL if it is unset or empty. */
const char *setting(const char *name);

/* The store's folder, which need not exist. */
MUST_USE CK_RV settings_store_folder(char *path, size_t capacity);

/*
 * HOLDFAST_TCTI, else `recorded` unless that is NULL or empty, else the kernel's resource manager.
 */
const char *settings_tcti(const char *recorded);
