/* Inside tpm/ only: the NV index of a GUARD_INDEX. */
#pragma once

#include "tpm/authorization/guard.h"
#include "tpm/command.h"

enum {
    /* The part of the owner's range that is not set aside for the TCG. */
    FIRST_PIN_INDEX = 0x01800000,
    LAST_PIN_INDEX = 0x01bfffff,
    PIN_COUNTER_SIZE = 8,
    PIN_INDEX_ATTRIBUTES = TPM2_NT_PIN_FAIL << TPMA_NV_TPM2_NT_SHIFT | TPMA_NV_POLICYWRITE |
                           TPMA_NV_AUTHREAD | TPMA_NV_OWNERREAD | TPMA_NV_NO_DA,
};

MUST_USE CK_RV pin_index_undefine(struct tpm_job *job, uint32_t index);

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
