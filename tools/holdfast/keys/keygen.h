/* Making a key pair in the TPM. */
#pragma once

#include "keys/pin_rule.h"
#include "token/admin.h"

struct key_order {
    const char *label;
    CK_KEY_TYPE type; /* CKK_RSA or CKK_EC */
    size_t bits;
    CK_FLAGS usage;
    struct pin_rule pin_rule;
};

/* Appends the public key and then the private one. It stores neither. */
MUST_USE CK_RV key_generate(struct token *token, const struct key_order *order,
                            struct object_list *pair);
