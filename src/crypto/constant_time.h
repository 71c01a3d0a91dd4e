/* Comparisons that do not branch. A mask is all ones for true, and zero for false. */
#pragma once

#include <limits.h>
#include <stddef.h>

static inline size_t mask_from_top_bit(size_t number)
{
    size_t mask = 0 - (number >> (sizeof number * CHAR_BIT - 1));
    /* Keeps the compiler from seeing that there are only two values, and branching on them. */
    __asm__("" : "+r"(mask));
    return mask;
}

static inline size_t mask_equal(size_t a, size_t b)
{
    return mask_from_top_bit(~(a ^ b) & ((a ^ b) - 1));
}

/* Neither number may have its top bit set. */
static inline size_t mask_less(size_t a, size_t b)
{
    return mask_from_top_bit(a - b);
}
