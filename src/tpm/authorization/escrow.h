/*
 * Escrow: a storage key of the token's own, of which a copy was made for the holder of one outside
 * key. All that hangs from it can be recovered without this TPM.
 * docs/reference/security.md has the model.
 */
#pragma once

#include "tpm/tpm.h"

/* A marshalled TPM2B_ENCRYPTED_SECRET, or something shorter. */
struct tpm_seed {
    size_t size;
    uint8_t data[516];
};

/* All empty for a token with no escrow. */
struct tpm_escrow {
    struct tpm_public key;        /* the outside key, as the TPM was shown it */
    struct tpm_blob parent;       /* the token's storage key, under the storage root key */
    struct tpm_private duplicate; /* its private area, wrapped with a seed */
    struct tpm_seed seed;         /* that seed, which only the outside key can read */
    struct tpm_seed creation;     /* its TPM2B_CREATION_DATA and ticket, for attestation */
};

/* CKR_FUNCTION_NOT_SUPPORTED if the chip lacks a command that escrow needs. */
MUST_USE CK_RV tpm_escrow_check_chip(const struct tpm_chip *chip);

/*
 * Makes the storage key and its duplicate. CKR_KEY_SIZE_RANGE if this TPM cannot load `key`. It
 * changes nothing in the TPM.
 */
MUST_USE CK_RV tpm_escrow_create(struct tpm *tpm, const struct public_key *key,
                                 struct tpm_escrow *out);

/* From now on `tpm` makes keys under this storage key, and loads them there. Call it first. */
void tpm_use_escrow(struct tpm *tpm, const struct tpm_escrow *escrow);

/* CKR_STORE_DAMAGED unless the storage key's policy lets it go to `key` alone. */
MUST_USE CK_RV tpm_escrow_check(const struct tpm_public *key, const struct tpm_public *storage_key);

/* Whether the blob is one that is not fixed in a TPM, as all under such a storage key are. */
bool tpm_escrow_could_cover(const struct tpm_blob *blob);

/* Whether the key says that a TPM made it, fixed to a storage key that is not fixed in that TPM. */
bool tpm_born_under_escrow(const struct tpm_public *key);
