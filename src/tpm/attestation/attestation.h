/*
 * Attestation. A TPM describes a key in a statement that its attestation key signs. It then shows
 * that this attestation key is inside it, by opening a credential that is made for its endorsement
 * key and bound to the attestation key's Name.
 */
#pragma once

#include "tpm/authorization/escrow.h"
#include "tpm/authorization/guard.h"

/* What the TPM says of the storage key of a token with escrow. All empty for any other key. */
struct tpm_escrow_statement {
    struct tpm_public key;
    struct tpm_public parent;
    struct tpm_public root; /* the storage root key, under which `parent` was made */
    struct bytes creation;  /* TPMS_CREATION_DATA */
    struct bytes certified; /* TPMS_ATTEST */
    struct bytes signature; /* TPMT_SIGNATURE */
};

/* Both start as {0}. The bytes are marshalled as the TPM has them. */
struct tpm_statement {
    struct tpm_public key;
    struct tpm_public attester;
    struct bytes certified; /* TPMS_ATTEST */
    struct bytes signature; /* TPMT_SIGNATURE */
    struct tpm_escrow_statement escrow;
};

struct tpm_credential {
    struct bytes wrapped; /* the content of a TPM2B_ID_OBJECT */
    struct bytes seed;    /* the content of a TPM2B_ENCRYPTED_SECRET */
};

void tpm_statement_clear(struct tpm_statement *statement);
void tpm_credential_clear(struct tpm_credential *credential);

/* The workstation's part. */

/* Appends the endorsement certificate in NV and any intermediate ones; nothing if there is none. */
MUST_USE CK_RV tpm_endorsement_chain(struct tpm *tpm, struct bytes *chain);

/*
 * The endorsement key's public area, if its template has another hash or cipher than the
 * standard's, which a verifier must then be told; otherwise nothing. CKR_OTHER_TPM if the key is
 * not this TPM's.
 */
MUST_USE CK_RV tpm_unusual_endorsement(struct tpm *tpm, const struct public_key *key,
                                       struct tpm_public *out);

/* Needs the key's auth value, but no proof of the PIN. */
MUST_USE CK_RV tpm_certify(struct tpm *tpm, const struct tpm_key *key, struct tpm_statement *out);

/* What a key that was born under this escrow needs beside that. */
MUST_USE CK_RV tpm_certify_escrow(struct tpm *tpm, const struct tpm_escrow *escrow,
                                  const struct tpm_public *root, struct tpm_escrow_statement *out);

/* CKR_OTHER_TPM if the credential is for another endorsement key or attestation key. */
MUST_USE CK_RV tpm_open_credential(struct tpm *tpm, const struct public_key *endorsement,
                                   const struct tpm_credential *credential, struct secret *out);

/* The verifier's part, which needs no TPM. */

/* What a key's public area proves about the PIN. */
enum tpm_pin_rule {
    TPM_PIN_NOT_NEEDED, /* its own auth value is enough */
    TPM_PIN_EACH_USE,   /* its only way of use is a proof of the guard's PIN */
    TPM_PIN_WINDOW,     /* the same, but under a policyRef, as for tickets that stand for the PIN */
    TPM_PIN_UNPROVEN,   /* it has a policy that the guard does not explain */
};

/*
 * CKR_SIGNATURE_INVALID, with the cause, unless the statement shows that its key was born in the
 * attestation key's TPM and cannot leave, except to the holder of `escrow.key` if it has one. Only
 * a credential tells whether that is a real TPM.
 */
MUST_USE CK_RV tpm_statement_check(const struct tpm_statement *statement);

/*
 * Of `guard`, which may be GUARD_UNSET, only what its Name is made from is looked at. `window` is
 * the key's tpm_window_reference(), or empty.
 */
MUST_USE CK_RV tpm_pin_rule(const struct tpm_public *key, const struct tpm_guard *guard,
                            struct view window, enum tpm_pin_rule *out);

/* `unusual` is from tpm_unusual_endorsement(). Only its hash and its cipher are taken from it. */
MUST_USE CK_RV tpm_make_credential(const struct public_key *endorsement,
                                   const struct tpm_public *unusual,
                                   const struct tpm_public *attester, const struct secret *secret,
                                   struct tpm_credential *out);
