/* The scripts in db/, which the build compiles in. Private to this folder. */
#pragma once

#include <stdint.h>

/* The format that this code writes. Script n leads from format n to format n + 1. */
extern const uint32_t store_format;
extern const char *const store_migrations[];
