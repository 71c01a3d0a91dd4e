/* What the driver offers to the works: one module, and one session on its first token. */
#pragma once

#include <p11-kit/pkcs11.h>

#include "measure.h"

#define BENCH_PIN (CK_UTF8CHAR *)"benchmark", 9

struct driver {
    const char *path;
    uint32_t keys; /* P-256 pairs in the token */
    CK_FUNCTION_LIST *api;
    CK_SLOT_ID slot;
    CK_SESSION_HANDLE session;
};

extern struct driver driver;

void driver_load(void);
void driver_log_in(void); /* loads, opens a session and logs in */

struct work {
    const char *name;
    void (*prepare)(void); /* not timed; may be NULL */
    step_function step;
};

/* Ends with a NULL name. */
extern const struct work works[];
