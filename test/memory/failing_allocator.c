#include "failing_allocator.h"

#include <openssl/crypto.h>
#include <sqlite3.h>
#include <sys/mman.h>

#include "support/assertions.h"
#include "support/wrap.h"

static struct {
    bool armed;
    bool struck;
    enum allocator allocator;
    size_t left;
} shortage;

static size_t mappings;
static sqlite3_mem_methods sqlite_own;

void shortage_arm(enum allocator allocator, size_t position)
{
    shortage.armed = true;
    shortage.struck = false;
    shortage.allocator = allocator;
    shortage.left = position;
}

bool shortage_end(void)
{
    shortage.armed = false;
    return shortage.struck;
}

size_t shortage_mappings(void)
{
    return mappings;
}

static bool strikes(enum allocator allocator)
{
    if (!shortage.armed || allocator != shortage.allocator || shortage.left-- > 0)
        return false;
    shortage.armed = false;
    shortage.struck = true;
    return true;
}

WRAP(void *, malloc, size_t size)
{
    return strikes(BY_HOLDFAST) ? NULL : real_malloc(size);
}

WRAP(void *, calloc, size_t length, size_t size)
{
    return strikes(BY_HOLDFAST) ? NULL : real_calloc(length, size);
}

WRAP(void *, realloc, void *old, size_t size)
{
    return strikes(BY_HOLDFAST) ? NULL : real_realloc(old, size);
}

WRAP(void *, reallocarray, void *old, size_t length, size_t size)
{
    return strikes(BY_HOLDFAST) ? NULL : real_reallocarray(old, length, size);
}

WRAP(void *, mmap64, void *place, size_t size, int access, int flags, int file, off_t offset)
{
    if (strikes(BY_HOLDFAST))
        return MAP_FAILED;
    mappings++;
    return real_mmap64(place, size, access, flags, file, offset);
}

WRAP(int, munmap, void *place, size_t size)
{
    mappings--;
    return real_munmap(place, size);
}

static void *sqlite_malloc(int size)
{
    return strikes(BY_SQLITE) ? NULL : sqlite_own.xMalloc(size);
}

static void *sqlite_realloc(void *old, int size)
{
    return strikes(BY_SQLITE) ? NULL : sqlite_own.xRealloc(old, size);
}

static void *openssl_malloc(size_t size, UNUSED const char *file, UNUSED int line)
{
    return strikes(BY_OPENSSL) ? NULL : real_malloc(size);
}

static void *openssl_realloc(void *old, size_t size, UNUSED const char *file, UNUSED int line)
{
    return size > 0 && strikes(BY_OPENSSL) ? NULL : real_realloc(old, size);
}

static void openssl_free(void *old, UNUSED const char *file, UNUSED int line)
{
    free(old);
}

void shortage_install(void)
{
    assert_int_equal(sqlite3_config(SQLITE_CONFIG_GETMALLOC, &sqlite_own), SQLITE_OK);
    sqlite3_mem_methods methods = sqlite_own;
    methods.xMalloc = sqlite_malloc;
    methods.xRealloc = sqlite_realloc;
    assert_int_equal(sqlite3_config(SQLITE_CONFIG_MALLOC, &methods), SQLITE_OK);
    assert_true(CRYPTO_set_mem_functions(openssl_malloc, openssl_realloc, openssl_free));
}
