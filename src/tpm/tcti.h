/* Inside tpm/ only: loading a TCTI, and what each kind needs in a host that is not ours. */
#pragma once

#include <stdbool.h>
#include <tss2/tss2_tcti.h>

#include "base/result.h"

/* Waits for a chip that is busy. The caller ends it with Tss2_TctiLdr_Finalize(). */
MUST_USE CK_RV tcti_load(const char *name, TSS2_TCTI_CONTEXT **out);

/* Whether it is known to lead to the kernel's resource manager or to tpm2-abrmd. */
bool tcti_has_resource_manager(const char *name);

/* A TCTI takes a signal in the host for an I/O error. Clear errno before the call. */
bool tcti_was_interrupted(TSS2_RC rc);
