#pragma once

#include <limits.h>

#include "base/result.h"

#define MODULE_NAME "holdfast-pkcs11.so"

/* The module that belongs with this program, by a path with no symbolic link in it. */
MUST_USE CK_RV module_find(char path[PATH_MAX]);
