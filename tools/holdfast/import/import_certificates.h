/* The certificates in a file that is being imported. */
#pragma once

#include "import/input_file.h"
#include "keys/keys.h"

/* The first of the file's certificates that is for this key, or NULL. */
const struct bytes *own_certificate(const struct key_file *file, const struct public_key *key);

/* Appends an object for each certificate other than `own`, as an issuer of `label`. */
MUST_USE CK_RV add_issuers(struct token *token, const struct key_file *file,
                           const struct bytes *own, const char *label, struct object_list *out);

/* All of `import`, for a file that holds no key. */
MUST_USE CK_RV import_certificates(const struct input_file *input, struct receipt *receipt);
