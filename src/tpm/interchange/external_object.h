/*
 * Keys that pass between Holdfast and other tools. What they wrote is refused as CKR_DATA_INVALID.
 */
#pragma once

#include "tpm/key.h"

/* The parent that TSS2 key files name when they mean a primary key that is made on each use. */
#define TPM_OWNER_HIERARCHY 0x40000001U

/* The primary storage keys that other tools make anew on each use. */
struct tpm_template {
    bool rsa;        /* RSA-2048, and not P-256 */
    bool no_lockout; /* noDA */
};

MUST_USE CK_RV tpm_auth_from(struct view auth, struct tpm_auth *out);

/* Each part is a marshalled TPM2B. */
MUST_USE CK_RV tpm_public_from(struct view public_area, struct tpm_public *out);
MUST_USE CK_RV tpm_blob_from(struct view public_area, struct view private_area,
                             struct tpm_blob *out);

/* Makes the key to learn its public area. Needs no token, as tpm_parent_at() does not. */
MUST_USE CK_RV tpm_parent_from_template(struct tpm *tpm, struct tpm_template template,
                                        struct tpm_parent *out);
MUST_USE CK_RV tpm_parent_has_template(const struct tpm_parent *parent,
                                       struct tpm_template template, bool *has);

/* A persistent key as Esys_TR_Serialize() describes it. */
MUST_USE CK_RV tpm_parent_from_resource(struct view resource, struct tpm_parent *out);

bool tpm_parent_equal(const struct tpm_parent *a, const struct tpm_parent *b);

/* What decides who may use an object, and how. */
struct tpm_access {
    bool has_policy;
    bool auth_can_change; /* by whoever knows it */
    bool pss_only;
    size_t max_auth_size;
};

MUST_USE CK_RV tpm_public_access(const struct tpm_public *area, struct tpm_access *out);

/* The key at a persistent handle. CKR_OTHER_TPM if there is none. */
MUST_USE CK_RV tpm_parent_at(struct tpm *tpm, uint32_t handle, struct tpm_parent *out);

/*
 * A second blob of the same key, which `auth` opens. The first stays as good as it was. The old
 * auth value is sent once: a wrong one is CKR_PIN_INCORRECT, or CKR_PIN_LOCKED.
 */
MUST_USE CK_RV tpm_change_auth(struct tpm *tpm, const struct tpm_key *key,
                               const struct tpm_auth *auth, struct tpm_blob *out);
