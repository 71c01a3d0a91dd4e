/* The mechanisms that supply a new key's value. Private to this folder. */
#pragma once

#include "mechanism/key_management.h"
#include "mechanism/table.h"

/* A call whose key is authorised and whose template has been checked. */
struct request {
    const struct key_call *call;
    const struct mechanism *mechanism;
    struct attributes draft;
};

/* What a mechanism can supply. `usual` is 0 if the template has to say. */
struct supply {
    size_t usual;
    size_t most;
};

/* Whether the new key will be sensitive or unextractable. */
bool request_is_guarded(const struct request *request);

/* The length of the secret key, or the data, that the draft asks for. */
MUST_USE CK_RV request_size(const struct request *request, struct supply supply, size_t *out);

/* Each replaces `content`, which is locked, with the value of the new key. */
MUST_USE CK_RV unwrap_content(const struct request *request, struct view wrapped,
                              struct bytes *content);
MUST_USE CK_RV rsa_encapsulate(const struct request *request, struct bytes *ciphertext,
                               struct bytes *content);

MUST_USE CK_RV ecdh_derive(const struct request *request, struct bytes *content);
MUST_USE CK_RV ecdh_encapsulate(const struct request *request, struct bytes *ciphertext,
                                struct bytes *content);
MUST_USE CK_RV ecdh_decapsulate(const struct request *request, struct view ciphertext,
                                struct bytes *content);

MUST_USE CK_RV hkdf_derive(const struct request *request, const struct object *salt,
                           struct bytes *content);
