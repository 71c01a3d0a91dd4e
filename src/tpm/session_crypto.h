/*
 * Inside tpm/ only: the cryptography of a TPM session, after part 1 of the TPM 2.0 specification.
 * Every session here is unbound, with SHA-256 and AES-128-CFB.
 */
#pragma once

#include "crypto/aes.h"
#include "tpm/marshal.h"

/* Labels count with their NUL. */
#define LABEL(text) ARRAY_VIEW(text)

/* KDFa, for no more than one digest. */
MUST_USE CK_RV kdf_a(enum hash hash, struct view key, struct view label, struct view first,
                     struct view second, size_t size, struct digest *out);

/* A new secret for the use that `label` names, and the form of it that only `parent` can read. */
MUST_USE CK_RV share_secret(const struct tpm_public *parent, struct view label, struct digest *salt,
                            TPM2B_ENCRYPTED_SECRET *encrypted);

struct tpm_session {
    TPM2_HANDLE handle; /* 0 for none */
    bool salted;
    bool reusable;     /* a policy session that outlives its use, which resets its policy */
    struct secret key; /* only a salted session has one */
    TPM2B_NONCE ours;
    TPM2B_NONCE theirs;
};

/* A new salt, and the form of it that only the holder of `parent` can read. */
MUST_USE CK_RV session_make_salt(const struct tpm_public *parent, struct digest *salt,
                                 TPM2B_ENCRYPTED_SECRET *encrypted);

/* Sets the key of a salted session, once both nonces are known. */
MUST_USE CK_RV session_derive_key(struct tpm_session *session, const struct digest *salt);

MUST_USE CK_RV session_renew_nonce(struct tpm_session *session);

enum way {
    TO_TPM,
    FROM_TPM,
};

/* What an HMAC covers. `auth` is NULL where the session uses no auth value. */
struct session_message {
    enum way way;
    const struct tpm_auth *auth;
    const struct digest *parameters; /* cpHash or rpHash */
    struct view other_nonce;         /* of the session that encrypts, if that is another one */
    TPMA_SESSION attributes;
};

MUST_USE CK_RV session_hmac(const struct tpm_session *session,
                            const struct session_message *message, struct digest *out);

/* Encrypts a command's first parameter, or decrypts a reply's, in place. */
MUST_USE CK_RV session_crypt(const struct tpm_session *session, enum way way,
                             const struct tpm_auth *auth, uint8_t *data, size_t size);
