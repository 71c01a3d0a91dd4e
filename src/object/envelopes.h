/*
 * The envelopes and the checksum that tie a token object's secrets to its
 * attributes. Each function that opens an envelope answers CKR_STORE_DAMAGED if they were edited.
 */
#pragma once

#include "object/object.h"

/* Whether two objects differ in anything that the envelopes cover. */
MUST_USE CK_RV envelopes_differ(const struct token_access *access, const struct object *a,
                                const struct object *b, bool *differs);

/* Needs no key, and so catches damage but not a forgery. */
MUST_USE CK_RV envelopes_check_sum(const struct token_access *access, const struct object *object);

/* These work on session objects too. The second replaces `out`. */
MUST_USE CK_RV envelopes_open_auth(const struct token_access *access, const struct object *object,
                                   struct tpm_auth *out);
MUST_USE CK_RV envelopes_open_secret(const struct token_access *access, const struct object *object,
                                     struct bytes *out);
MUST_USE CK_RV envelopes_check_trust(const struct token_access *access,
                                     const struct object *object);

/* Opens all the envelopes of `original` into the `auth` and `secret` of `out`. */
MUST_USE CK_RV envelopes_open(const struct token_access *access, const struct object *original,
                              struct object *out);

/* Moves a token object's `auth` and `secret` into envelopes. A session object keeps them. */
MUST_USE CK_RV envelopes_close(const struct token_access *access, struct object *object);

/* Whether the object is a secret key whose value is under a key that the TPM has sealed. */
bool sealed_by_tpm(const struct object *object);
