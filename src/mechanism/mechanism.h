/* The mechanisms that a token offers, given its chip. */
#pragma once

#include "object/make.h"

/* C_GetMechanismList and C_GetMechanismInfo, with their conventions. */
MUST_USE CK_RV mechanism_list(const struct tpm_chip *chip, CK_MECHANISM_TYPE *list,
                              CK_ULONG *length);
MUST_USE CK_RV mechanism_info(const struct tpm_chip *chip, CK_MECHANISM_TYPE type,
                              CK_MECHANISM_INFO *out);

/* For struct token_access's usable_mechanisms. */
MUST_USE CK_RV mechanisms_usable(const struct token_access *access, const struct object *key,
                                 struct bytes *out);

/* Looks up a mechanism for `use`, which is CKF_GENERATE or CKF_GENERATE_KEY_PAIR. */
MUST_USE CK_RV mechanism_generator(const struct tpm_chip *chip, const CK_MECHANISM *mechanism,
                                   CK_FLAGS use, struct generator *out);

/*
 * An application's output buffer. With no `data` it asks for the size. After such a query or
 * CKR_BUFFER_TOO_SMALL, `*size` says what would do and the call can be made again.
 */
struct output {
    CK_BYTE *data;
    CK_ULONG *size; /* NULL for a step that has no output */
};
