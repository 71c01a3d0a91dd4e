/*
 * The DER structures that files of keys and certificates hold. Besides what the passphrase's
 * source gives, the results are CKR_PIN_INCORRECT for a wrong passphrase, CKR_CURVE_NOT_SUPPORTED
 * or CKR_KEY_SIZE_RANGE for a key that no TPM holds, and CKR_DATA_INVALID for anything else, each
 * with its cause.
 */
#pragma once

#include "crypto/key_file/kdf_work.h"
#include "crypto/key_file/passphrase.h"
#include "crypto/private_key.h"

enum {
    MAX_FILE_CERTIFICATES = 32
};

/* What has been read so far. Starts as {0}. */
struct key_file {
    bool takes_pss_key; /* set beforehand, to read an RSA-PSS key as an RSA key without primes */
    struct private_key *key;
    struct bytes certificates[MAX_FILE_CERTIFICATES];
    size_t certificates_size;
    struct kdf_work work;
};

void key_file_clear(struct key_file *file);

/* Takes `*key` over, unless the file already has another. */
MUST_USE CK_RV key_file_add_key(struct key_file *file, struct private_key **key);

/* The size of the SEQUENCE that `der` starts with. 0 if there is no whole one of a stated size. */
size_t der_sequence_size(struct view der);

/* Adds PKCS #1, SEC1, PKCS #8, PKCS #12, a certificate, or the certificates in PKCS #7. */
MUST_USE CK_RV key_file_read(struct key_file *file, struct view der,
                             struct passphrase_source passphrase);

/* The same for the content of a PEM block that has a DEK-Info header. */
MUST_USE CK_RV key_file_read_encrypted(struct key_file *file, struct view encrypted,
                                       struct view dek_info, struct passphrase_source passphrase);

/* These say the same of every format. */
#define PUBLIC_KEY_GIVEN \
    FAIL(CKR_DATA_INVALID, "this is a public key; give the file that holds the private key")
#define REQUEST_GIVEN      \
    FAIL(CKR_DATA_INVALID, \
         "this is a certificate request; give the certificate that was made from it")
#define UNSUITED_KEY(kind)                                                                  \
    FAIL(CKR_CURVE_NOT_SUPPORTED,                                                           \
         "the key is of type %s, and Holdfast's keys are RSA, or ECDSA on P-256, P-384 or " \
         "P-521; 'holdfast keygen' makes one to take its place",                            \
         (kind))
#define UNSUITED_RSA_SIZE(bits) \
    FAIL(CKR_KEY_SIZE_RANGE, "no TPM can hold an RSA key of %zu bits", (bits))

static inline bool rsa_size_is_usable(size_t bits)
{
    return bits >= MIN_RSA_BITS && bits <= (size_t)8 * MAX_RSA_SIZE;
}
