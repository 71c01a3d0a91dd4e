/* The PCRs of a PC, in which firmware, boot loader and kernel record what they have started. */
#pragma once

#include <stdint.h>

enum {
    PCR_COUNT = 24,
    PCR_SIZE = 32, /* in the SHA-256 bank, which is the only one used */
    ALL_PCRS = (1 << PCR_COUNT) - 1,
    SIGNED_PCR = 11, /* the one whose values a PCR key signs */
};

/* What systemd calls it, or NULL. */
const char *pcr_name(uint32_t pcr);

struct pcr_title {
    char text[48];
};

/* Such as "PCR 7 (secure-boot-policy)". */
struct pcr_title pcr_title(uint32_t pcr);

/* What most likely has happened if its value has changed, as a clause. */
const char *pcr_likely_cause(uint32_t pcr);
