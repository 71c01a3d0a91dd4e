/* Making certificate requests and self-signed certificates, for a key that signs elsewhere. */
#pragma once

#include "crypto/public_key.h"

/* Whom a request or certificate names. Bad text is CKR_ARGUMENTS_BAD, with its cause. */
struct identity;

MUST_USE CK_RV identity_new(struct identity **out);
void identity_free(struct identity *identity);
DEFINE_OWNED(identity, identity_free)

/* {0} is a relative distinguished name of its own, at the subject's end. */
struct field_place {
    bool at_start;
    bool joins; /* the name that is at that end */
};

/* `type` is one such as "CN". */
MUST_USE CK_RV identity_add_field(struct identity *identity, const char *type, struct view text,
                                  struct field_place place);

/* Adds a subject alternative name: DNS:, IP:, email: or URI:, and then the name. */
MUST_USE CK_RV identity_add_name(struct identity *identity, const char *name);

/* `sign` hashes and signs as Cryptoki does: PKCS #1 v1.5, or ECDSA giving r and s. */
struct signer {
    const struct public_key *key;
    CK_RV (*sign)(void *context, enum hash hash, struct view message, struct bytes *signature);
    void *context;
};

/* Each replaces `der`. */
MUST_USE CK_RV x509_sign_request(const struct identity *identity, struct signer signer,
                                 struct bytes *der);
MUST_USE CK_RV x509_sign_certificate(const struct identity *identity, uint32_t days,
                                     struct signer signer, struct bytes *der);
