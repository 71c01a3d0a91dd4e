#include "boot/json_library.h"

#include <dlfcn.h>
#include <stdbool.h>
#include <string.h>

#define LIBRARY "libjson-c.so.5"

/* ISO C has no cast from dlsym()'s result to a function. */
static bool find(void *handle, const char *name, void *function)
{
    void *address = dlsym(handle, name);
    memcpy(function, &address, sizeof address);
    return address != NULL;
}

CK_RV json_library_load(struct json_library *out)
{
    out->handle = dlopen(LIBRARY, RTLD_NOW | RTLD_LOCAL);
#define FIND(name) &&find(out->handle, #name, &out->name)
    if (out->handle JSON_FUNCTIONS(FIND))
        return CKR_OK;
#undef FIND
    return FAIL(CKR_FUNCTION_FAILED,
                "a token with a PCR key needs " LIBRARY "; install the package libjson-c5");
}

void json_library_clear(struct json_library *library)
{
    if (library->handle)
        dlclose(library->handle);
    *library = (struct json_library){0};
}
