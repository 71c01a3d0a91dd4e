/*
 * A token's terms are its guard, its binding and its escrow: all that the root secret is sealed to.
 * The SO gets that secret without meeting them, so this envelope shows that they are genuine. It
 * holds the OPEN_KEY, which the TPM would not unseal in a wrong boot state.
 */
#pragma once

#include "store/tokens.h"

/* Sets `authorization->terms_envelope`. The `authorization` of `token` are not used. */
MUST_USE CK_RV terms_envelope_seal(const struct token_record *token,
                                   struct token_authorization *authorization,
                                   const struct secret *root, const struct secret *open_key);

/* CKR_STORE_DAMAGED if the terms have been edited, or there is no envelope. */
MUST_USE CK_RV terms_envelope_open(const struct token_record *token,
                                   const struct token_authorization *authorization,
                                   const struct secret *root, struct secret *open_key);

/* Notes that cause, and gives that code. */
MUST_USE CK_RV terms_edited(void);
