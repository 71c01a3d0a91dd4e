/* The ways in which real chips fall short of swtpm. */
#pragma once

#include "tcti/filter.h"

enum trait {
    NO_AES = 1 << 0,
    NO_CREATE_LOADED = 1 << 1,
    SHA256_ONLY = 1 << 2,
    P256_ONLY = 1 << 3,
    RSA_2048_ONLY = 1 << 4,
    NO_TEST_PARMS = 1 << 5,
    NO_PSS = 1 << 6,
    TIED_HMAC = 1 << 7,
    NO_PIN_INDEX = 1 << 8,
    BROKEN_PIN_INDEX = 1 << 9,
    NV_FULL = 1 << 10,
    SMALL_GAP = 1 << 11,
    BUSY = 1 << 12,
    SLOW = 1 << 13,
    OCCUPIED = 1 << 14,
    INTERRUPTED = 1 << 15,
    NO_RAW_RSA = 1 << 16,
    NO_SHA1_SIGNING = 1 << 17,
    NO_RSAES = 1 << 18,
    NO_DUAL_USE = 1 << 19,
    NO_SALT = 1 << 20,
    STUCK_COUNT = 1 << 21,
    CHECKS_AT_LOAD = 1 << 22,
};

/* 0 for a name that is not a trait or a set of them. */
unsigned traits_named(const char *name);

/* What a chip with these traits answers to a command that it cannot run; otherwise 0. */
TPM2_RC traits_refusal(unsigned traits, const struct exchange *exchange);

/* Takes what the chip lacks out of its answers about itself. */
void traits_censor(unsigned traits, struct exchange *exchange);

/* How long the chip would take over a command, in milliseconds. */
int32_t traits_delay(unsigned traits, const struct exchange *exchange);
