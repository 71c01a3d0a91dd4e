/* Cryptoki's types, and Holdfast's vendor attributes. */
#pragma once

#include "base/pkcs11_3.h"

/* Read-only attributes of private and secret keys. A new key's template can demand a residence. */
#define CKA_HOLDFAST (CKA_VENDOR_DEFINED | 0x08460000UL)
#define CKA_HOLDFAST_RESIDENCE (CKA_HOLDFAST + 1)     /* CK_ULONG: an enum residence */
#define CKA_HOLDFAST_BORN_IN_TPM (CKA_HOLDFAST + 2)   /* CK_BBOOL: made there, and cannot leave */
#define CKA_HOLDFAST_TPM_WANTS_PIN (CKA_HOLDFAST + 3) /* CK_BBOOL: the TPM wants a proof */

/* CK_ULONG, given when a private key is made: for how many seconds one PIN serves it, or 0. */
#define CKA_HOLDFAST_PIN_WINDOW (CKA_HOLDFAST + 4)
enum {
    MAX_PIN_WINDOW = 7 * 24 * 60 * 60
};

enum residence {
    RESIDENCE_TPM = 1,          /* computes in the TPM, and the host cannot get its value */
    RESIDENCE_TPM_AND_COPY = 2, /* computes in the TPM; being extractable, it has a sealed copy */
    RESIDENCE_SEALED = 3,       /* sealed by the TPM, and unsealed to compute on the host */
    RESIDENCE_HOST = 4,         /* a session secret that the TPM has not seen */
};
