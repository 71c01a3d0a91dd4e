/* The key file of the Linux kernel, tpm2-openssl and the TPM engines, in DER. */
#pragma once

#include "base/bytes.h"

#define TSS2_PEM_LABEL "TSS2 PRIVATE KEY"

/* Starts as {0}. */
struct tss2_file {
    bool empty_auth;
    bool rsa_parent; /* a parent that is made from a template is RSA, not P-256 */
    uint32_t parent; /* a persistent handle, or a hierarchy */
    struct bytes public_area;
    struct bytes private_area;
};

void tss2_file_clear(struct tss2_file *file);

/* Whether it starts as such a file does. */
bool is_tss2_file(struct view der);

/* CKR_DATA_INVALID, with the cause, for anything but a loadable key that has no policy. */
MUST_USE CK_RV tss2_file_decode(struct view der, struct tss2_file *out);
MUST_USE CK_RV tss2_file_encode(const struct tss2_file *file, struct bytes *out);
