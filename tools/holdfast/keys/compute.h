/* Using a private key through the mechanisms, as a program does through the module. */
#pragma once

#include "mechanism/operation.h"
#include "tokens/tokens.h"

/* All of it is borrowed. The token is logged in, if the key needs that. */
struct key_in_use {
    struct token *token;
    struct object *key;
    struct view pin; /* for a key that re-authenticates; if empty, its PIN window must be open */
};

/* Replaces `out` with a signature or a decrypted message. OAEP is with SHA-256, and no label. */
MUST_USE CK_RV key_compute(struct key_in_use use, enum purpose purpose, CK_MECHANISM_TYPE type,
                           struct view in, struct bytes *out);

/* Replaces `out`, which should be locked, with the secret that ECDH gives. */
MUST_USE CK_RV key_agree(struct key_in_use use, const struct public_key *peer, struct bytes *out);
