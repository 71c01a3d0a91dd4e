/* The ways in which real chips fall short of swtpm. */
#pragma once

#include "tcti/filter.h"

enum trait {
    NO_AES = 1 << 0,
    NO_CREATE_LOADED = 1 << 1,
    NO_SHA1 = 1 << 2,
    NO_SHA384 = 1 << 3,
    NO_SHA512 = 1 << 4,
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
    NO_ECC = 1 << 23,
    NO_P384 = 1 << 24,
    NO_P521 = 1 << 25,
    NO_RSA_1024 = 1 << 26,
    NO_RSA_3072 = 1 << 27,
    NO_RSA_4096 = 1 << 28,
    NO_POLICY_TICKET = 1 << 29,
    CR50_COMMANDS = 1 << 30,
};

/* 0 for a name that is neither a trait nor a chip. */
unsigned traits_named(const char *name);

/* What a chip with these traits answers to a command that it cannot run; otherwise 0. */
TPM2_RC traits_refusal(unsigned traits, const struct exchange *exchange);

/* Takes what the chip lacks out of its answers about itself. */
void traits_censor(unsigned traits, struct exchange *exchange);

/* How long the chip would take over a command, in milliseconds. */
int32_t traits_delay(unsigned traits, const struct exchange *exchange);
