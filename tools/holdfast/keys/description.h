/* What the tool tells of the things in a token. */
#pragma once

#include "crypto/x509/certificate.h"
#include "keys/keys.h"
#include "keys/ssh_public_key.h"

enum reauthentication {
    REAUTHENTICATION_NONE,
    REAUTHENTICATION_BY_TPM,
    REAUTHENTICATION_AFTER_WINDOW,
    REAUTHENTICATION_BY_MODULE, /* another tool's key, which has no policy in the TPM */
};

/* A key with its companions, or an object that stands alone. Starts as {0}. */
struct description {
    const struct object *object; /* borrowed */
    struct type_name type;
    struct fingerprint fingerprint; /* empty if there is no public key */
    bool is_key;                    /* private or secret; the next eight are for these alone */
    bool needs_login;
    bool born_in_tpm; /* and cannot leave it */
    bool born_under_escrow;
    bool recoverable; /* with the token's escrow key */
    enum residence residence;
    enum reauthentication reauthentication;
    uint32_t pin_window; /* in seconds, or 0 */
    CK_FLAGS usage;
    bool has_certificate;
    struct certificate_facts certificate;
};

void description_clear(struct description *description);

/* Appends private keys, secret keys, and then what goes with no key, each from old to new. */
MUST_USE CK_RV objects_to_list(struct token *token, struct object_list *out, size_t *damaged);

MUST_USE CK_RV object_describe(struct token *token, const struct object *object,
                               struct description *out);

/* The COMPUTES column of `holdfast list`. */
const char *residence_name(enum residence residence);

/* Whether it is a private or secret key. */
bool holds_secret(const struct object *object);

/* Such as "private-key" or "certificate". */
const char *class_name(const struct object *object);

/* Replaces `out` with the RFC 7512 URI of an object. */
MUST_USE CK_RV object_uri(const struct token *token, const struct object *object,
                          struct bytes *out);
