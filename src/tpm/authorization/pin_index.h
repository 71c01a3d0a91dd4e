/* Inside tpm/ only: the NV index of a GUARD_INDEX. */
#pragma once

#include "tpm/authorization/guard.h"
#include "tpm/command.h"

/* The index, under the Name that it has once it is written. */
MUST_USE CK_RV pin_index_entity(const struct tpm_guard *guard, struct entity *out);

/* Why the TPM turned down a proof of the PIN just now. `rv` is what command_send() made of it. */
MUST_USE CK_RV pin_index_explain_refusal(struct tpm_job *job, const struct tpm_guard *guard,
                                         CK_RV rv);

MUST_USE CK_RV pin_index_read_failures(struct tpm_job *job, const struct tpm_guard *guard,
                                       uint32_t *failures, uint32_t *limit);

/* `admin` is the loaded admin object. The first may answer CKR_FUNCTION_NOT_SUPPORTED. */
struct pin_index_change {
    const struct tpm_guard *guard;
    struct entity admin;
    const struct tpm_auth *admin_auth;
    const struct tpm_auth *pin;
};

MUST_USE CK_RV pin_index_create(struct tpm_job *job, const struct pin_index_change *change);
MUST_USE CK_RV pin_index_set_pin(struct tpm_job *job, const struct pin_index_change *change);
MUST_USE CK_RV pin_index_change_pin(struct tpm_job *job, const struct pin_index_change *change);
