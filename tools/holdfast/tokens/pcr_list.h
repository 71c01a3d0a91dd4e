/* A set of PCRs as systemd-cryptenroll spells it, such as 0+7. Bit N stands for PCR N. */
#pragma once

#include "base/result.h"
#include "boot/pcr.h"

/* Numbers or names, joined by + or a comma. CKR_USAGE for anything else. */
MUST_USE CK_RV pcr_list_parse(const char *text, uint32_t *out);

struct pcr_list {
    char text[PCR_COUNT * sizeof "+23"];
};

struct pcr_list pcr_list_text(uint32_t pcrs);
