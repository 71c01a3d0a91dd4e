/*
 * Straight from the kernel. With no state in the process there is none for fork() or a snapshot to
 * duplicate, none to set up, and no engine to ask.
 */
#include "crypto/random.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/random.h>
#include <unistd.h>

CK_RV random_fill(void *out, size_t size)
{
    for (size_t done = 0; done < size;) {
        const ssize_t got = TEMP_FAILURE_RETRY(getrandom((uint8_t *)out + done, size - done, 0));
        if (got <= 0)
            return FAIL(CKR_FUNCTION_FAILED, "the kernel gives no random numbers: %s",
                        strerror(errno));
        done += (size_t)got;
    }
    return CKR_OK;
}

CK_RV random_mix(struct view seed)
{
    const int pool = open("/dev/urandom", O_WRONLY | O_CLOEXEC | O_NOCTTY);
    if (pool < 0)
        return FAIL(CKR_RANDOM_SEED_NOT_SUPPORTED, "cannot open /dev/urandom: %s", strerror(errno));
    while (seed.size > 0) {
        const ssize_t written = TEMP_FAILURE_RETRY(write(pool, seed.data, seed.size));
        if (written <= 0)
            break;
        seed = view_after(seed, (size_t)written);
    }
    close(pool);
    if (seed.size > 0)
        return FAIL(CKR_RANDOM_SEED_NOT_SUPPORTED, "/dev/urandom does not take a seed");
    return CKR_OK;
}
