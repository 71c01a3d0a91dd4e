/* The YAML that tpm2-pkcs11 writes: one flat map of scalars and lists of scalars. */
#pragma once

#include "base/attributes.h"

/* `text` is the scalar, unless this is a list, whose numbers are then there in portable form. */
struct tpm2_pkcs11_entry {
    struct view key;
    enum kind kind; /* KIND_FLAG, KIND_NUMBER, KIND_BYTES (a string) or KIND_MECHANISMS */
    struct view text;
};

typedef CK_RV tpm2_pkcs11_entry_visitor(const struct tpm2_pkcs11_entry *entry, void *context);

/* Anything else, aliases and nesting included, is CKR_DATA_INVALID. */
MUST_USE CK_RV tpm2_pkcs11_yaml_visit(struct view yaml, tpm2_pkcs11_entry_visitor *visit,
                                      void *context);

MUST_USE CK_RV tpm2_pkcs11_yaml_number(struct view text, uint64_t *out);
MUST_USE CK_RV tpm2_pkcs11_yaml_flag(struct view text, bool *out);
