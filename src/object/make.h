/*
 * Every way of making an object. Each checks the template against the rules and the caller's
 * rights, and does the TPM's part. None stores anything: see persist.h.
 */
#pragma once

#include "crypto/private_key.h"
#include "object/object.h"

enum {
    MAX_SECRET_KEY_SIZE = 4096
};

/* C_CreateObject. */
MUST_USE CK_RV object_create(const struct token_access *access, const struct attributes *template,
                             struct object **out);

/* The same for a private key whose numbers are given in `key` instead of in the template. */
MUST_USE CK_RV object_import(const struct token_access *access, const struct attributes *template,
                             const struct private_key *key, struct object **out);

/*
 * The same for a private or secret key that another tool made in this TPM. The template gives the
 * class, the key type and, for a secret key, CKA_VALUE_LEN. It may set CKA_ALWAYS_AUTHENTICATE,
 * which the module alone then enforces.
 */
MUST_USE CK_RV object_adopt(const struct token_access *access, const struct attributes *template,
                            const struct tpm_key *key, struct object **out);

/* The object by which a token claims a profile. It is never stored. */
MUST_USE CK_RV object_profile(CK_ULONG profile_id, struct object **out);

/* A key-generation mechanism and the type of key that it makes. */
struct generator {
    CK_MECHANISM_TYPE mechanism;
    CK_KEY_TYPE key_type;
};

/* C_GenerateKey and C_GenerateKeyPair. */
MUST_USE CK_RV object_generate_secret(const struct token_access *access, struct generator generator,
                                      const struct attributes *template, struct object **out);
MUST_USE CK_RV object_generate_pair(const struct token_access *access, struct generator generator,
                                    const struct attributes *public_template,
                                    const struct attributes *private_template,
                                    struct object **public_key, struct object **private_key);

/* The ways in which a mechanism supplies a new key's value. */
enum key_origin {
    ORIGIN_UNWRAP,
    ORIGIN_DERIVE,
    ORIGIN_ENCAPSULATE,
    ORIGIN_DECAPSULATE,
};

/*
 * The first of two steps, so that a bad template is refused before a key is used. Joins the
 * application's template to those that `base` and `salt` have for this origin, checks them, and
 * fills `draft`, which starts empty, with the new key's attributes. Its CKA_VALUE_LEN is absent
 * unless a template gave it. A key that is derived from a sensitive secret key, be that `base` or
 * `salt` (or NULL), is at least as well guarded as that key.
 */
MUST_USE CK_RV object_draft(const struct token_access *access, enum key_origin origin,
                            const struct object *base, const struct object *salt,
                            const struct attributes *template, struct attributes *draft);

/* The same for a data object that is derived. It cannot be guarded, so such keys are refused. */
MUST_USE CK_RV object_draft_data(const struct token_access *access, const struct object *base,
                                 const struct object *salt, const struct attributes *template,
                                 struct attributes *draft);

/*
 * The second step. `content` is the exact value, or a private key in PKCS #8. When unwrapping, a
 * value that does not suit the draft is CKR_WRAPPED_KEY_LEN_RANGE or CKR_WRAPPED_KEY_INVALID.
 */
MUST_USE CK_RV object_complete(const struct token_access *access, enum key_origin origin,
                               const struct object *base, const struct attributes *draft,
                               struct view content, struct object **out);
