#pragma once

#include "base/bytes.h"

MUST_USE CK_RV random_fill(void *out, size_t size);

/* Mixes `seed` into the kernel's generator, crediting it with no entropy. */
MUST_USE CK_RV random_mix(struct view seed);
