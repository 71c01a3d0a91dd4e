/* Token objects as the store keeps them. What the fields mean is the business of object/. */
#pragma once

#include "base/attributes.h"
#include "store/store.h"
#include "tpm/tpm.h"

struct object_record {
    int64_t id;                   /* never reused; 0 until inserted */
    int64_t revision;             /* rises with each update */
    struct attributes attributes; /* none of them secret */
    struct tpm_blob blob;         /* a generated public key has the public area alone */
    struct tpm_parent *parent;    /* owned, from malloc; NULL for the token's own */
    struct bytes sealed_auth;     /* each of these three is an envelope, or empty */
    struct bytes sealed_value;
    struct bytes trust_mac;
    uint64_t checksum;
};

struct token_record;

void object_record_clear(struct object_record *record);

/*
 * Fills an empty record, and gives the store's revision as it was during the read.
 * CKR_OBJECT_HANDLE_INVALID if the token has no such object.
 */
MUST_USE CK_RV store_object_load(struct store *store, int64_t token, int64_t id,
                                 struct object_record *out, uint64_t *revision);

/*
 * Replaces `out` with the token's objects that may match `wanted`: a superset, narrowed by index
 * on the most telling of CKA_UNIQUE_ID, CKA_ID, CKA_LABEL, CKA_SERIAL_NUMBER, CKA_SUBJECT and
 * CKA_CLASS that it has, and then by its CKA_CLASS.
 */
MUST_USE CK_RV store_object_candidates(struct store *store, int64_t token,
                                       const struct attributes *wanted, struct ids *out);

/* Inserts all or none, and sets each id and revision. CKR_DEVICE_REMOVED if the token is gone. */
MUST_USE CK_RV store_objects_insert(struct store *store, const struct token_record *token,
                                    struct object_record *const *records, size_t length);

/*
 * Replaces all or none, and raises each revision. CKR_ROW_CHANGED if a stored revision is not the
 * record's, or the row is gone.
 */
MUST_USE CK_RV store_objects_update(struct store *store, const struct token_record *token,
                                    struct object_record *const *records, size_t length);

/* Deletes all or none. CKR_OBJECT_HANDLE_INVALID if one is gone. */
MUST_USE CK_RV store_objects_delete(struct store *store, const struct token_record *token,
                                    const int64_t *ids, size_t length);
