/*
 * The calls that move a key in or out under another key. New keys are made, not stored. A call
 * that uses a re-authenticating key answers CKR_PIN_NEEDED only after its other checks.
 */
#pragma once

#include "mechanism/mechanism.h"

/* What each call starts from. All of it is borrowed. */
struct transfer {
    const struct vault *vault;
    const CK_MECHANISM *mechanism;
    struct object *key;                /* the wrapping, unwrapping, base, public or private key */
    const struct attributes *template; /* for the new key; NULL when wrapping */
};

MUST_USE CK_RV transfer_wrap(const struct transfer *transfer, const struct object *wrapped,
                             struct output out);
MUST_USE CK_RV transfer_unwrap(const struct transfer *transfer, struct view wrapped,
                               struct object **out);

/* Whether the parameters name a second key (HKDF's salt), which transfer_derive() then wants. */
bool transfer_salt_key(const CK_MECHANISM *mechanism, CK_OBJECT_HANDLE *handle);
MUST_USE CK_RV transfer_derive(const struct transfer *transfer, const struct object *salt,
                               struct object **out);

/* A length query makes no key, and leaves `*out` alone. */
MUST_USE CK_RV transfer_encapsulate(const struct transfer *transfer, struct output ciphertext,
                                    struct object **out);
MUST_USE CK_RV transfer_decapsulate(const struct transfer *transfer, struct view ciphertext,
                                    struct object **out);
