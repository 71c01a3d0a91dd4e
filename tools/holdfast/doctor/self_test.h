/* `doctor --self-test`: the main job on this machine's TPM, with a token that is thrown away. */
#pragma once

#include "doctor/report.h"

void self_test(struct report *report);
