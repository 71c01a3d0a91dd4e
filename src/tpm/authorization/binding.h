/* Binding a sealed secret to the boot state, by the PCRs of the SHA-256 bank. */
#pragma once

#include "boot/pcr.h"
#include "tpm/tpm.h"

/* The values of some PCRs, the lowest first. */
struct pcr_values {
    size_t size;
    uint8_t data[PCR_COUNT * PCR_SIZE];
};

/* All zero for a token that is not bound. */
struct tpm_binding {
    uint32_t pcrs; /* bit N stands for PCR N */
    struct pcr_values values;
    struct tpm_public key; /* if set, SIGNED_PCR must have a value that this RSA key has signed */
};

bool tpm_is_bound(const struct tpm_binding *binding);
bool tpm_binding_equal(const struct tpm_binding *a, const struct tpm_binding *b);

/* The value of one of `binding->pcrs`, or nothing for another. */
struct view tpm_binding_value(const struct tpm_binding *binding, uint32_t pcr);

/* The PCR key of a binding that has one. */
MUST_USE CK_RV tpm_binding_key(const struct tpm_binding *binding, struct public_key *out);

/*
 * A binding to the present values of `pcrs`, which may be 0, and to `key`, which may be NULL.
 * CKR_KEY_SIZE_RANGE if this TPM cannot check that key's signatures.
 */
MUST_USE CK_RV tpm_binding_create(struct tpm *tpm, uint32_t pcrs, const struct public_key *key,
                                  struct tpm_binding *out);

/* CKR_WRONG_BOOT_STATE, with the PCR and its likely cause noted, if the TPM would refuse now. */
MUST_USE CK_RV tpm_binding_check(struct tpm *tpm, const struct tpm_binding *binding);
