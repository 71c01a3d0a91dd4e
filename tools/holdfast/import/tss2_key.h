/* The key in a TSS2 file, on its way into a token. */
#pragma once

#include "crypto/key_file/key_file.h"
#include "object/object.h"
#include "tpm/interchange/external_object.h"

struct tss2_key {
    struct tpm_blob blob; /* empty if there is no key */
    struct public_key public_half;
    uint32_t parent;
    bool rsa_parent;
    bool empty_auth;
};

/* Needs no TPM. A file that cannot be used is CKR_DATA_INVALID. */
MUST_USE CK_RV tss2_key_parse(struct view der, struct tss2_key *out);

/* As object_import(). The passphrase is asked for only if the key has one, and is tried once. */
MUST_USE CK_RV tss2_key_adopt(const struct token_access *access, const struct attributes *template,
                              const struct tss2_key *key, struct passphrase_source passphrase,
                              struct object **out);
