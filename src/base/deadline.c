#include "base/deadline.h"

#include <errno.h>
#include <poll.h>
#include <time.h>
#include <unistd.h>

static int64_t read_clock_ms(clockid_t clock)
{
    struct timespec now = {0};
    (void)clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

int64_t monotonic_ms(void)
{
    return read_clock_ms(CLOCK_MONOTONIC);
}

int64_t boot_time_ms(void)
{
    return read_clock_ms(CLOCK_BOOTTIME);
}

struct deadline deadline_in(unsigned seconds)
{
    return (struct deadline){monotonic_ms() + (int64_t)seconds * 1000};
}

int milliseconds_until(struct deadline deadline)
{
    const int64_t left = deadline.milliseconds - monotonic_ms();
    return left > 0 ? (int)left : 0;
}

bool await_input(int descriptor, struct deadline deadline)
{
    struct pollfd wanted = {.fd = descriptor, .events = POLLIN};
    return TEMP_FAILURE_RETRY(poll(&wanted, 1, milliseconds_until(deadline))) == 1;
}
