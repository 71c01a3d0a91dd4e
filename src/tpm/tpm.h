/*
 * A TPM, reached through a TCTI, and the storage key that a token's secrets are wrapped by.
 *
 * Every function in this folder that takes a `struct tpm` is thread-safe, connects on first use,
 * and recovers from handles that have gone stale. Besides its own results each may answer
 * CKR_NO_TPM, CKR_NO_PERMISSION, CKR_OTHER_TPM or CKR_DEVICE_ERROR, with the cause noted.
 */
#pragma once

#include "crypto/public_key.h"

/* A marshalled TPM2B_PUBLIC and TPM2B_PRIVATE, each with its size prefix. Size 0 means none. */
struct tpm_public {
    size_t size;
    uint8_t data[704];
};

struct tpm_private {
    size_t size;
    uint8_t data[1600];
};

/* An object as it is kept outside the TPM. */
struct tpm_blob {
    struct tpm_public public_area;
    struct tpm_private private_area;
};

struct tpm_auth {
    size_t size;
    uint8_t data[64];
};

struct tpm_name {
    size_t size;
    uint8_t data[66];
};

/* A storage key. Only those of other tools have an auth value, or no handle. */
struct tpm_parent {
    uint32_t handle; /* 0 for a primary key that is made anew from its template for each process */
    struct tpm_public public_area;
    struct tpm_auth auth;
};

/* What a chip can do. These bits are part of the store's format. */
enum tpm_ability {
    TPM_HAS_RSA_1024 = 1 << 0,
    TPM_HAS_RSA_2048 = 1 << 1,
    TPM_HAS_RSA_3072 = 1 << 2,
    TPM_HAS_RSA_4096 = 1 << 3,
    TPM_HAS_P256 = 1 << 4,
    TPM_HAS_P384 = 1 << 5,
    TPM_HAS_P521 = 1 << 6,
    TPM_HAS_ECDH = 1 << 7,
    TPM_HAS_AES_128 = 1 << 8, /* in ECB and CBC, with the command that runs them */
    TPM_HAS_AES_192 = 1 << 9,
    TPM_HAS_AES_256 = 1 << 10,
    TPM_HAS_SHA1 = 1 << 11,
    TPM_HAS_SHA256 = 1 << 12,
    TPM_HAS_SHA384 = 1 << 13,
    TPM_HAS_SHA512 = 1 << 14,
    TPM_HAS_HMAC = 1 << 15,     /* with keys that are not tied to one hash */
    TPM_HAS_WIDE_GAP = 1 << 16, /* an idle session cannot block other users of the TPM */

    /* Found later, so a token from before them has none of these, whatever its chip. */
    TPM_LACKS_DUAL_USE = 1 << 17, /* a key may sign or decrypt, but not both */
    TPM_LACKS_RAW_RSA = 1 << 18,  /* the chip must pad; only then are the rest looked for */
    TPM_LACKS_RSA_SHA1 = 1 << 19,
    TPM_LACKS_RSAPSS = 1 << 20, /* with a salt as long as the digest */
    TPM_LACKS_RSAES = 1 << 21,
    TPM_LACKS_OAEP = 1 << 22,
    TPM_LACKS_POLICY_TICKET = 1 << 23,      /* which a PIN window needs */
    TPM_LACKS_POLICY_AUTHORIZE = 1 << 24,   /* which a PCR key needs */
    TPM_LACKS_DUPLICATION_SELECT = 1 << 25, /* which escrow needs */
};

struct tpm_chip {
    uint32_t abilities;    /* of enum tpm_ability */
    uint32_t manufacturer; /* four ASCII letters, the first in the highest byte */
    uint64_t firmware;
};

bool tpm_chip_has_rsa(const struct tpm_chip *chip, size_t bits);
bool tpm_chip_has_curve(const struct tpm_chip *chip, enum curve curve);
bool tpm_chip_has_aes(const struct tpm_chip *chip, size_t key_size);
bool tpm_chip_has_hash(const struct tpm_chip *chip, enum hash hash);

struct tpm;

/*
 * Sends nothing. `parent` and `chip` are a token's record of them, and are copied. Both are NULL
 * before there is a token; only probing, inspecting and provisioning work then. All who open one
 * TCTI share one connection.
 */
MUST_USE CK_RV tpm_open(const char *tcti, const struct tpm_parent *parent,
                        const struct tpm_chip *chip, struct tpm **out);

/* A forked child may close what it has inherited, which leaves the parent alone, but not use it. */
void tpm_close(struct tpm *tpm);
DEFINE_OWNED(tpm, tpm_close)

/* Asks the chip what it can do. Changes nothing, so TPM_HAS_HMAC is only its claim. */
MUST_USE CK_RV tpm_probe(struct tpm *tpm, struct tpm_chip *chip);

/* Probes, and finds the storage root key or makes it. `tpm` uses both from here on. */
MUST_USE CK_RV tpm_provision(struct tpm *tpm, struct tpm_parent *parent, struct tpm_chip *chip);

enum tpm_root_state {
    TPM_ROOT_UNTRIED, /* there is no token, and no storage key that one would use */
    TPM_ROOT_WORKS,
    TPM_ROOT_REFUSES_SESSIONS,
};

/*
 * Tries a session with the token's storage key. Before there is a token it tries the key that is in
 * the TPM, which `tpm` uses from here on. Changes nothing in the TPM.
 */
MUST_USE CK_RV tpm_inspect_root(struct tpm *tpm, enum tpm_root_state *state);

/* Whether it is Holdfast's own, made because the usual storage key was slow or unfit. */
bool tpm_parent_is_spare(const struct tpm_parent *parent);

/* Tries an RSA key that is no secret, and gives the TPM_LACKS_ bits. Changes nothing. */
MUST_USE CK_RV tpm_probe_rsa(struct tpm *tpm, uint32_t *lacks);

/* CKR_OTHER_TPM unless this TPM holds the recorded parent. */
MUST_USE CK_RV tpm_check_parent(struct tpm *tpm);

/* The TPM-wide defence against guessing, which covers the SO PIN and a fallback guard. */
struct tpm_lockout {
    uint32_t failures;
    uint32_t limit;
    uint32_t seconds_to_forgive_one;
    bool has_password; /* lockoutAuthSet, as Windows leaves it */
    bool owner_has_password;
    bool storage_is_off; /* the firmware has disabled the storage hierarchy */
};

#define STORAGE_IS_OFF \
    "the TPM's storage hierarchy is switched off; turn it on in the firmware's settings"

MUST_USE CK_RV tpm_read_lockout(struct tpm *tpm, struct tpm_lockout *out);

struct lockout_advice {
    char text[256];
};

/* Asks a TPM in lockout how long that lasts and what may end it, and words that as a remedy. */
struct lockout_advice tpm_lockout_advice(struct tpm *tpm);

void tpm_auth_clear(struct tpm_auth *auth);
