/* Telling by its content what a file that is to be imported holds. */
#pragma once

#include "crypto/key_file/key_file.h"
#include "import/tss2_key.h"

/* Starts as {0}. */
struct file_contents {
    struct key_file file;
    struct tss2_key tss2; /* in place of the file's key */
};

void file_contents_clear(struct file_contents *contents);

/* The public half of its key, or NULL if it has none. */
const struct public_key *file_contents_key(const struct file_contents *contents);

/* Finds a key, certificates or both, or else fails as crypto/key_file/key_file.h says. */
MUST_USE CK_RV file_contents_read(struct view content, struct passphrase_source passphrase,
                                  struct file_contents *out);
