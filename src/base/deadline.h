/* The end of a wait, on a clock that nobody can set. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct deadline {
    int64_t milliseconds;
};

int64_t monotonic_ms(void);

/* Goes on while the machine sleeps, when monotonic_ms() and a TPM's clock can stand still. */
int64_t boot_time_ms(void);

struct deadline deadline_in(unsigned seconds);

/* 0 once it has passed. */
int milliseconds_until(struct deadline deadline);

/* Whether the descriptor can be read, or has ended, before the deadline. */
bool await_input(int descriptor, struct deadline deadline);
