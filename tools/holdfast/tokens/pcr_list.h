/* A set of PCRs as systemd-cryptenroll spells it, such as 0+7. Bit N stands for PCR N. */
#pragma once

#include "base/result.h"
#include "boot/pcr.h"

struct pcr_choice {
    uint32_t pcrs;
    uint32_t stated; /* those that were given with a value, as in 7:sha256=HEX */
    uint8_t values[PCR_COUNT][PCR_SIZE];
};

/* Numbers or names, joined by + or a comma. CKR_USAGE for anything else. */
MUST_USE CK_RV pcr_list_parse(const char *text, struct pcr_choice *out);

struct pcr_list {
    char text[PCR_COUNT * sizeof "+23"];
};

struct pcr_list pcr_list_text(uint32_t pcrs);
