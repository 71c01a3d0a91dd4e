/* The calls that move a key in or out under another key. New keys are made, not stored. */
#pragma once

#include "mechanism/mechanism.h"

/* What each call starts from. All of it is borrowed. */
struct key_call {
    const struct token_access *access;
    const CK_MECHANISM *mechanism;
    struct object *key;                /* the wrapping, unwrapping, base, public or private key */
    const struct attributes *template; /* for the new key; NULL when wrapping */
};

MUST_USE CK_RV key_call_wrap(const struct key_call *call, const struct object *wrapped,
                             struct output out);
MUST_USE CK_RV key_call_unwrap(const struct key_call *call, struct view wrapped,
                               struct object **out);

/* Whether the parameters name a second key (HKDF's salt), which key_call_derive() then wants. */
bool key_call_salt_key(const CK_MECHANISM *mechanism, CK_OBJECT_HANDLE *handle);
MUST_USE CK_RV key_call_derive(const struct key_call *call, const struct object *salt,
                               struct object **out);

/* A length query makes no key, and leaves `*out` alone. */
MUST_USE CK_RV key_call_encapsulate(const struct key_call *call, struct output ciphertext,
                                    struct object **out);
MUST_USE CK_RV key_call_decapsulate(const struct key_call *call, struct view ciphertext,
                                    struct object **out);
