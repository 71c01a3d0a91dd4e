/* Inside tpm/ only: storage keys. */
#pragma once

#include "tpm/command.h"

/* Readies `parent`, or the token's own if that is NULL, for the rest of the job. */
MUST_USE CK_RV job_parent(struct tpm_job *job, const struct tpm_parent *parent, struct entity *out);

/* How to authorise the use of a parent that job_parent() has readied. */
struct operand parent_operand(struct tpm_job *job, const struct tpm_parent *parent,
                              const struct entity *entity);

/* CKR_OTHER_TPM unless this TPM holds `parent`, or can make it again. */
MUST_USE CK_RV job_check_other_parent(struct tpm_job *job, const struct tpm_parent *parent);

/* The same for the token's own, as a job. */
MUST_USE CK_RV job_check_parent(struct tpm_job *job, void *unused);

/* Leaves `out` empty if nothing is at `handle`. */
MUST_USE CK_RV job_read_public(struct tpm_job *job, TPM2_HANDLE handle, struct tpm_public *out);

/* Makes a temporary, in a hierarchy that has no password. */
MUST_USE CK_RV job_create_primary(struct tpm_job *job, TPM2_HANDLE hierarchy,
                                  const TPM2B_PUBLIC *template, struct entity *out,
                                  struct tpm_public *area);

MUST_USE CK_RV job_save_context(struct tpm_job *job, TPM2_HANDLE handle, TPMS_CONTEXT *out);
MUST_USE CK_RV job_load_context(struct tpm_job *job, const TPMS_CONTEXT *context, TPM2_HANDLE *out);
