/* One row of a tpm2-pkcs11 store, as the Holdfast object that it is to become. Needs no TPM. */
#pragma once

#include "migrate/tpm2_pkcs11_format.h"

/* Starts as {0}. */
struct tpm2_pkcs11_object {
    struct attributes stored; /* as the row has them */
    struct attributes template;
    struct tpm_blob blob;  /* of a key in the TPM; a public key has the public area alone */
    struct bytes key_info; /* the SubjectPublicKeyInfo of either half of a pair */
    struct view sealed;    /* the envelope around a key's auth value, or around CKA_VALUE */
    bool session_object;   /* stored by mistake, and not worth a complaint */
};

void tpm2_pkcs11_object_clear(struct tpm2_pkcs11_object *object);

/* CKR_DATA_INVALID, with the reason, for what cannot move. `stored` then has what was readable. */
MUST_USE CK_RV tpm2_pkcs11_object_parse(struct view yaml, struct tpm2_pkcs11_object *out);

/* "private key", "certificate" and so on. */
const char *tpm2_pkcs11_object_noun(const struct tpm2_pkcs11_object *object);
