/* Telling by its content what a file that is to be imported holds. */
#pragma once

#include "crypto/key_file.h"
#include "tss2_key.h"

/* Starts as {0}. */
struct bundle {
    struct key_file file;
    struct tss2_key tss2; /* in place of the file's key */
};

void bundle_clear(struct bundle *bundle);

/* The public half of its key, or NULL if it has none. */
const struct public_key *bundle_key(const struct bundle *bundle);

/* Finds a key, certificates or both, or else fails as crypto/key_file.h says. */
MUST_USE CK_RV bundle_read(struct view content, struct passphrase_source passphrase,
                           struct bundle *out);
