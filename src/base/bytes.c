#include "base/bytes.h"

#include <stdlib.h>
#include <sys/mman.h>

enum {
    LEAST_CAPACITY = 16,
    LEAST_LOCKED_CAPACITY = 4096,
};

bool view_equal(struct view a, struct view b)
{
    if (a.size != b.size)
        return false;
    volatile uint8_t difference = 0;
    for (size_t i = 0; i < a.size; i++)
        difference |= a.data[i] ^ b.data[i];
    return difference == 0;
}

bool view_is(struct view text, const char *string)
{
    return text.size == strlen(string) && view_starts_with(text, string);
}

bool view_starts_with(struct view text, const char *start)
{
    const size_t size = strlen(start);
    return size == 0 || (text.size >= size && memcmp(text.data, start, size) == 0);
}

bool view_contains(struct view text, const char *part)
{
    return text.size > 0 && memmem(text.data, text.size, part, strlen(part));
}

struct view view_trim_zeros(struct view number)
{
    while (number.size > 0 && number.data[0] == 0)
        number = view_after(number, 1);
    return number;
}

void wipe(void *data, size_t size)
{
    if (size > 0)
        explicit_bzero(data, size);
}

void secret_clear(struct secret *secret)
{
    wipe(secret, sizeof *secret);
}

/* Locks do not nest, so each locked buffer has pages of its own. */
static uint8_t *allocate_locked(size_t capacity)
{
    void *pages = mmap(NULL, capacity, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (pages == MAP_FAILED)
        return NULL;
    /* Past RLIMIT_MEMLOCK, or on an old kernel, working is better than refusing. */
    (void)mlock(pages, capacity);
    (void)madvise(pages, capacity, MADV_DONTDUMP);
    (void)madvise(pages, capacity, MADV_WIPEONFORK);
    return pages;
}

void bytes_clear(struct bytes *bytes)
{
    wipe(bytes->data, bytes->size);
    if (!bytes->locked)
        free(bytes->data);
    else if (bytes->data)
        munmap(bytes->data, bytes->capacity);
    *bytes = (struct bytes){.locked = bytes->locked};
}

static CK_RV reserve(struct bytes *bytes, size_t size)
{
    if (size <= bytes->capacity)
        return CKR_OK;
    if (size > SIZE_MAX / 4)
        return CKR_HOST_MEMORY;
    size_t capacity = bytes->locked ? LEAST_LOCKED_CAPACITY : LEAST_CAPACITY;
    while (capacity < size)
        capacity *= 2;

    /* Not realloc, which could leave a copy behind unwiped. */
    uint8_t *data = bytes->locked ? allocate_locked(capacity) : malloc(capacity);
    if (!data)
        return CKR_HOST_MEMORY;
    const size_t kept = bytes->size;
    view_copy(data, VIEW(*bytes));
    bytes_clear(bytes);
    bytes->data = data;
    bytes->size = kept;
    bytes->capacity = capacity;
    return CKR_OK;
}

CK_RV bytes_resize(struct bytes *bytes, size_t size)
{
    TRY(reserve(bytes, size));
    if (size > bytes->size)
        wipe(bytes->data + bytes->size, size - bytes->size);
    else if (size < bytes->size)
        wipe(bytes->data + size, bytes->size - size);
    bytes->size = size;
    return CKR_OK;
}

CK_RV bytes_append(struct bytes *bytes, struct view more)
{
    if (more.size == 0)
        return CKR_OK;
    if (more.size > SIZE_MAX / 4)
        return CKR_HOST_MEMORY;
    TRY(reserve(bytes, bytes->size + more.size));
    view_copy(bytes->data + bytes->size, more);
    bytes->size += more.size;
    return CKR_OK;
}

CK_RV bytes_set(struct bytes *bytes, struct view content)
{
    TRY(bytes_resize(bytes, content.size));
    view_copy(bytes->data, content);
    return CKR_OK;
}

CK_RV bytes_append_u64(struct bytes *bytes, uint64_t number)
{
    uint8_t encoded[8];
    write_big_endian(encoded, sizeof encoded, number);
    return bytes_append(bytes, ARRAY_VIEW(encoded));
}

CK_RV bytes_append_field(struct bytes *bytes, struct view content)
{
    TRY(bytes_append_u64(bytes, content.size));
    return bytes_append(bytes, content);
}

void bytes_move(struct bytes *to, struct bytes *from)
{
    bytes_clear(to);
    *to = *from;
    *from = (struct bytes){.locked = from->locked};
}

uint64_t read_big_endian(struct view number)
{
    uint64_t result = 0;
    for (size_t i = 0; i < number.size; i++)
        result = result << 8 | number.data[i];
    return result;
}

void write_big_endian(uint8_t *out, size_t size, uint64_t number)
{
    for (size_t i = size; i > 0; i--, number >>= 8)
        out[i - 1] = (uint8_t)number;
}
