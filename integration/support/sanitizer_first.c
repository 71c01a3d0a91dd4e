/*
 * Starts a preloaded AddressSanitizer before any other library. Otherwise it starts at the first
 * malloc. Where that is inside p11-kit's call of newlocale, starting spoils glibc's locale lock,
 * and the program hangs at its next setlocale.
 */
#include <stdlib.h>

__attribute__((constructor)) static void start_sanitizer(void)
{
    void *volatile block = malloc(1);
    free(block);
}
