#pragma once

#include <limits.h>
#include <stdbool.h>

#include "base/result.h"

#define MODULE_NAME "holdfast-pkcs11.so"

/* The module that belongs with this program, by a path with no symbolic link in it. */
MUST_USE CK_RV module_find(char path[PATH_MAX]);

/* Whether ssh-agent loads a module from this path without being told to. */
bool module_is_allowed(const char *path);

/* What to say after a path for which it does not. */
#define MODULE_NOT_ALLOWED                                                                        \
    "is outside ssh-agent's allow-list; install Holdfast under /usr or /usr/local, or start the " \
    "agent as `ssh-agent -P \"$(holdfast module)\"`"
