/* Ending the TPM-wide lockout. */
#pragma once

#include "tpm/tpm.h"

/*
 * Forgives every wrong password that the TPM has counted. It sends the empty lockout password, and
 * only to a TPM that has just said that it has no other; else it is CKR_NO_PERMISSION.
 */
MUST_USE CK_RV tpm_reset_lockout(struct tpm *tpm);
