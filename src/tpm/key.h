/* Making keys in the TPM, and computing with them. Secrets cross the bus encrypted. */
#pragma once

#include "crypto/aes.h"
#include "crypto/private_key.h"
#include "tpm/public_area.h"

struct pin_proof; /* see authorization/guard.h */
void pin_proof_free(struct pin_proof *proof);
DEFINE_OWNED(pin_proof, pin_proof_free)

/* What every new key is given. */
struct tpm_protection {
    const struct tpm_auth *auth;
    const struct tpm_name *guard; /* if set, each use needs a proof of this guard's PIN too */
    bool has_window;              /* or a ticket from such a proof, made for this key */
    bool prefers_decrypting;      /* to signing, where the chip does not let a key do both */
};

/* The policyRef of a key with a PIN window. It keeps a ticket from opening any other key. */
MUST_USE CK_RV tpm_window_reference(const struct tpm_auth *auth, struct digest *out);

/* What to generate: `bits` for RSA and AES, `exponent` for RSA, `curve` for EC. */
struct tpm_recipe {
    enum tpm_type type;
    size_t bits;
    uint32_t exponent;
    enum curve curve;
};

struct tpm_recipe tpm_recipe_of(const struct public_key *key);

enum {
    TPM_MAX_HMAC_KEY_SIZE = 64,
    TPM_MAX_SEALED_SIZE = 128,
};

/* A size, curve or exponent that the chip refuses is CKR_KEY_SIZE_RANGE. */
MUST_USE CK_RV tpm_generate(struct tpm *tpm, const struct tpm_recipe *recipe,
                            struct tpm_protection protection, struct tpm_blob *out);
MUST_USE CK_RV tpm_import(struct tpm *tpm, const struct private_key *key,
                          struct tpm_protection protection, struct tpm_blob *out);

/* Makes an AES key, an HMAC key or sealed data from a value. */
MUST_USE CK_RV tpm_import_secret(struct tpm *tpm, enum tpm_type type, struct view secret,
                                 const struct tpm_auth *auth, struct tpm_blob *out);

/* A key and what authorises it. Only `auth` is owned, and tpm_key_clear() wipes it. */
struct tpm_key {
    const struct tpm_blob *blob;
    const struct tpm_parent *parent; /* NULL for the token's own */
    struct tpm_auth auth;
    struct pin_proof *proof; /* spent by the next use, if the key wants one */
};

void tpm_key_clear(struct tpm_key *key);

/* Each of these replaces `out`. */

/* Signs a digest of any length, giving r and s, each padded to the curve's size. */
MUST_USE CK_RV tpm_ecdsa(struct tpm *tpm, const struct tpm_key *key, struct view digest,
                         struct bytes *out);

/* PKCS #1 v1.5 or PSS by the chip itself, for another tool's key that may sign but not decrypt. */
MUST_USE CK_RV tpm_rsa_sign(struct tpm *tpm, const struct tpm_key *key, bool pss, enum hash hash,
                            struct view digest, struct bytes *out);

/* A padding that the chip makes or removes by itself. */
struct tpm_rsa_scheme {
    enum {
        TPM_RSASSA,
        TPM_RSAPSS,
        TPM_RSAES,
        TPM_OAEP
    } padding;
    enum hash hash;    /* of all but RSAES */
    struct view extra; /* the digest to sign, or OAEP's label */
};

/* As far as the token's record and the key's public area tell. */
bool tpm_has_raw_rsa(const struct tpm_chip *chip, const struct tpm_traits *traits);

/*
 * The bare private operation on `in`, which is as long as the modulus and below it. Where the chip
 * or the key will not do that, the same work by `scheme`, which may be NULL, under the same proof.
 * `raw` says which it was. CKR_MECHANISM_INVALID if neither works.
 */
MUST_USE CK_RV tpm_rsa_or_scheme(struct tpm *tpm, const struct tpm_key *key, struct view in,
                                 const struct tpm_rsa_scheme *scheme, bool *raw, struct bytes *out);

/* The x coordinate of the shared point, padded to the curve's size. */
MUST_USE CK_RV tpm_ecdh(struct tpm *tpm, const struct tpm_key *key, const struct public_key *peer,
                        struct bytes *out);

MUST_USE CK_RV tpm_unseal(struct tpm *tpm, const struct tpm_key *key, struct bytes *out);

/* As struct block_cipher describes it. */
MUST_USE CK_RV tpm_aes(struct tpm *tpm, const struct tpm_key *key, enum direction direction,
                       uint8_t *iv, struct view in, uint8_t *out);

/*
 * An HMAC in parts. `state` starts empty and is kept by the caller, so nothing stays in the TPM
 * between calls. An update costs three commands beyond its data: gather some kilobytes first.
 * Finishing from an empty state with up to a kilobyte is one command.
 */
MUST_USE CK_RV tpm_hmac_update(struct tpm *tpm, const struct tpm_key *key, enum hash hash,
                               struct bytes *state, struct view data);
MUST_USE CK_RV tpm_hmac_finish(struct tpm *tpm, const struct tpm_key *key, enum hash hash,
                               struct view state, struct view data, struct digest *out);
