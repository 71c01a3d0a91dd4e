/* Authenticated encryption for the store: AES-256-GCM, as a random nonce, ciphertext and tag. */
#pragma once

#include "base/bytes.h"

/* Replaces `envelope`. With an empty `content` it is a MAC over `context`. */
MUST_USE CK_RV envelope_seal(const struct secret *key, struct view context, struct view content,
                             struct bytes *envelope);

/* Replaces `content`. CKR_ENCRYPTED_DATA_INVALID, with no cause noted, if anything differs. */
MUST_USE CK_RV envelope_open(const struct secret *key, struct view context, struct view envelope,
                             struct bytes *content);
