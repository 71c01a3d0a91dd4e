/* Makes one allocation fail. The linker sends Holdfast's own here; see CMakeLists.txt. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum allocator {
    BY_HOLDFAST,
    BY_SQLITE,
    BY_OPENSSL,
    ALLOCATORS,
};

/* Call it before SQLite or OpenSSL is first used. */
void shortage_install(void);

/* Has the allocation with this number, from 0, fail. */
void shortage_arm(enum allocator allocator, size_t position);

/* Calls that off, and tells whether it had happened. */
bool shortage_end(void);

/* How many of Holdfast's mappings exist. LeakSanitizer does not see those. */
size_t shortage_mappings(void);
