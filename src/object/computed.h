/* Inside object/ only: attributes that are worked out from a key, and claims about them. */
#pragma once

#include "crypto/private_key.h"
#include "object/object.h"

/* The value of an attribute whose rule is COMPUTED, or SECRET. Each replaces `out`. */
MUST_USE CK_RV computed_value(const struct token_access *access, const struct object *key,
                              CK_ATTRIBUTE_TYPE type, struct bytes *out);
MUST_USE CK_RV secret_part(const struct token_access *access, const struct object *key,
                           CK_ATTRIBUTE_TYPE type, struct bytes *out);

/*
 * CKR_ATTRIBUTE_VALUE_INVALID if `draft` gives a CKA_PUBLIC_KEY_INFO or a CRC that is not this
 * key's. Takes those, and the key's numbers, out of the draft.
 */
MUST_USE CK_RV settle_public_claims(struct attributes *draft, const struct public_key *key);

/* The same for CKA_CHECK_VALUE, which is the start of `block` unless the draft has it empty. */
MUST_USE CK_RV settle_check_value(struct attributes *draft, struct view block);

/* The attribute that holds each part of an RSA private key. */
extern const CK_ATTRIBUTE_TYPE rsa_part_types[KEY_PARTS];
