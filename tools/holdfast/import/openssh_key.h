/*
 * OpenSSH's own private key format, after base64. The results are those of
 * crypto/key_file/key_file.h.
 */
#pragma once

#include "crypto/key_file/key_file.h"

bool is_openssh_key(struct view content);

/* For an encrypted key of a usable type it leaves `*out` alone, and succeeds. */
MUST_USE CK_RV openssh_key_parse(struct view content, struct private_key **out);

/* Adds what it will cost to decrypt an encrypted key. */
MUST_USE CK_RV openssh_key_add_work(struct view content, struct kdf_work *work);

/* Has ssh-keygen, which alone has the KDF, replace `plain` with the key under no passphrase. */
MUST_USE CK_RV openssh_key_decrypt(struct view content, struct view passphrase,
                                   struct bytes *plain);
