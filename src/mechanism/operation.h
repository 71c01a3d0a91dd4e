/*
 * A cryptographic operation between its Init call and its end. One thread uses it at a time, and
 * each step is given that call's access. A length query and CKR_BUFFER_TOO_SMALL
 * leave it as it was; after any other failure, or its last step, the caller frees it. Freeing
 * touches neither the store nor the TPM. Input and output may be the same memory.
 */
#pragma once

#include "mechanism/mechanism.h"

enum purpose {
    PURPOSE_ENCRYPT,
    PURPOSE_DECRYPT,
    PURPOSE_DIGEST,
    PURPOSE_SIGN,
    PURPOSE_SIGN_RECOVER,
    PURPOSE_VERIFY,
    PURPOSE_VERIFY_RECOVER,
    PURPOSES,
};

/* The flag of each, as in CK_MECHANISM_INFO and C_SessionCancel. */
extern const CK_FLAGS PURPOSE_FLAGS[PURPOSES];

struct operation;

/* Copies the parameters and keeps `key`. Needs no proof, and for a digest no `access` or `key`. */
MUST_USE CK_RV operation_begin(const struct token_access *access, enum purpose purpose,
                               const CK_MECHANISM *mechanism, struct object *key,
                               struct operation **out);
void operation_free(struct operation *operation);
DEFINE_OWNED(operation, operation_free)

/* Borrowed; NULL for a digest. */
struct object *operation_key(const struct operation *operation);

/* All the input in one part. CKR_OPERATION_ACTIVE after an update. */
MUST_USE CK_RV operation_run(struct operation *operation, const struct token_access *access,
                             struct view in, struct output out);

/* Many parts. Only ciphers have output from an update. An update needs no proof. */
MUST_USE CK_RV operation_update(struct operation *operation, const struct token_access *access,
                                struct view in, struct output out);
MUST_USE CK_RV operation_finish(struct operation *operation, const struct token_access *access,
                                struct output out);

/* The last step of PURPOSE_VERIFY: in one part if `in` is set, and after updates if it is NULL. */
MUST_USE CK_RV operation_verify(struct operation *operation, const struct token_access *access,
                                const struct view *in, struct view signature);

/* C_DigestKey. */
MUST_USE CK_RV operation_digest_key(struct operation *operation, const struct token_access *access,
                                    const struct object *key);

/* C_GetOperationState and C_SetOperationState, for PURPOSE_DIGEST alone. */
MUST_USE CK_RV operation_save(const struct operation *operation, struct output out);
MUST_USE CK_RV operation_restore(struct view saved, struct operation **out);
