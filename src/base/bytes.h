/* Byte strings: borrowed (view), owned and self-wiping (bytes), and 256-bit secrets. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "base/result.h"

struct view {
    const uint8_t *data;
    size_t size;
};

/* Starts as {0}, or as LOCKED_BYTES if it will hold a key's value or a PIN. */
struct bytes {
    uint8_t *data;
    size_t size;
    size_t capacity;
    bool locked; /* kept out of swap, core dumps and forked children */
};

/* clang-format off */
#define LOCKED_BYTES {.locked = true}
/* clang-format on */

enum {
    SECRET_SIZE = 32
};

struct secret {
    uint8_t data[SECRET_SIZE];
};

/* A view of any struct with `data` and `size` members. */
#define VIEW(holder) view_of((holder).data, (holder).size)
#define ARRAY_VIEW(array) view_of((array), sizeof(array))
#define NO_BYTES view_of(NULL, 0)

/* Two arguments, an array of views and its length, for functions that take their input in parts. */
#define PARTS(...) \
    (const struct view[]){__VA_ARGS__}, sizeof((struct view[]){__VA_ARGS__}) / sizeof(struct view)

static inline struct view view_of(const void *data, size_t size)
{
    return (struct view){.data = data, .size = size};
}

static inline struct view view_of_string(const char *string)
{
    return view_of(string, strlen(string));
}

/* What follows the first `skip` bytes, which must be there. */
static inline struct view view_after(struct view view, size_t skip)
{
    return skip == 0 ? view : view_of(view.data + skip, view.size - skip);
}

/* memmove that allows an empty view with no data. */
static inline void view_copy(void *out, struct view view)
{
    if (view.size > 0)
        memmove(out, view.data, view.size);
}

/* Takes time that depends on the sizes alone. */
bool view_equal(struct view a, struct view b);

/* Unlike view_equal(), these three are for text that is not secret. */
bool view_is(struct view text, const char *string);
bool view_starts_with(struct view text, const char *start);
bool view_contains(struct view text, const char *part);

/* A big-endian integer without its leading zeros. */
struct view view_trim_zeros(struct view number);

void wipe(void *data, size_t size);
void secret_clear(struct secret *secret);

/* Wipes and frees. The bytes are then empty, and still locked if they were. */
void bytes_clear(struct bytes *bytes);

/* New bytes are zero, and dropped ones are wiped. */
MUST_USE CK_RV bytes_resize(struct bytes *bytes, size_t size);

/* `more` and `content` must not point into `bytes`. */
MUST_USE CK_RV bytes_append(struct bytes *bytes, struct view more);
MUST_USE CK_RV bytes_set(struct bytes *bytes, struct view content);
MUST_USE CK_RV bytes_append_u64(struct bytes *bytes, uint64_t number);

/* Appends the size and then the content, so that a row of fields can be read in only one way. */
MUST_USE CK_RV bytes_append_field(struct bytes *bytes, struct view content);

/* Replaces `to` with `from`, which is left empty. */
void bytes_move(struct bytes *to, struct bytes *from);

/* Big-endian integers of up to eight bytes. */
uint64_t read_big_endian(struct view number);
void write_big_endian(uint8_t *out, size_t size, uint64_t number);
