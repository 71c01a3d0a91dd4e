/* Public keys as OpenSSH writes them. */
#pragma once

#include "crypto/ssh_key.h"

/* Replaces `out` with the authorized_keys line, with no line end. */
MUST_USE CK_RV ssh_public_line(const struct public_key *key, struct view comment,
                               struct bytes *out);
