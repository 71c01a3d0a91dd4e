/* What the columns of a tpm2-pkcs11 store hold. Each refusal is CKR_DATA_INVALID, with a cause. */
#pragma once

#include "base/attributes.h"
#include "tpm/interchange/external_object.h"

/* That provider's vendor attributes. */
#define CKA_TPM2_PKCS11_AUTH 0x8F000001UL       /* an envelope around the key's auth value */
#define CKA_TPM2_PKCS11_PUBLIC 0x8F000002UL     /* TPM2B_PUBLIC */
#define CKA_TPM2_PKCS11_PRIVATE 0x8F000003UL    /* TPM2B_PRIVATE */
#define CKA_TPM2_PKCS11_VALUE 0x8F000004UL      /* an envelope around CKA_VALUE */
#define CKA_TPM2_PKCS11_PERSISTENT 0x8F000005UL /* the key is at a persistent handle */

/* Adds an object's attributes to `out`, each of the kind that its YAML tag says. */
MUST_USE CK_RV tpm2_pkcs11_attributes_parse(struct view yaml, struct attributes *out);

struct tpm2_pkcs11_token_config {
    bool initialised;
    bool empty_pin; /* a hint: that module leaves it stale when the PIN changes */
};

MUST_USE CK_RV tpm2_pkcs11_token_config_parse(struct view yaml,
                                              struct tpm2_pkcs11_token_config *out);

struct tpm2_pkcs11_parent {
    struct tpm_parent persistent; /* with no handle if the key is made from `template` */
    struct tpm_template template;
    bool rsa_without_p256; /* the template depends on the chip */
};

MUST_USE CK_RV tpm2_pkcs11_parent_parse(struct view yaml, struct tpm2_pkcs11_parent *out);

/* The auth value of the object that seals the wrapping key. */
MUST_USE CK_RV tpm2_pkcs11_pin_auth(struct view pin, struct view salt, struct tpm_auth *out);

/* The wrapping key, from what that object holds. */
MUST_USE CK_RV tpm2_pkcs11_wrapping_key(struct view unsealed, struct secret *out);

/* Replaces `out`, which should be locked. */
MUST_USE CK_RV tpm2_pkcs11_envelope_open(const struct secret *key, struct view envelope,
                                         struct bytes *out);
