/* Certificates as objects of a token. */
#pragma once

#include "crypto/x509/certificate.h"
#include "keys/keys.h"

/*
 * The usage that a certificate's keyUsage gives a key of this type, or else the default. `strict`
 * keeps to the standard's table, by which the key for a usual mail certificate cannot open mail.
 */
CK_FLAGS certificate_usage(const struct certificate_facts *facts, CK_KEY_TYPE type, bool strict);

/* Whether the certificate is for this public key. */
bool certificate_is_for(struct view der, const struct public_key *key);

/* Appends a new object, with the label and id of its private key, unless the key has it already. */
MUST_USE CK_RV certificate_for_key(struct token *token, struct view der, const struct object *key,
                                   struct object_list *out);

/*
 * Appends a new object for a certificate that has no key here, unless the token has it already. An
 * `issuer` is labelled "LABEL issuer N".
 */
MUST_USE CK_RV certificate_alone(struct token *token, struct view der, const char *label,
                                 bool issuer, struct object_list *out);

/* Appends a key's certificates, from old to new. */
MUST_USE CK_RV key_certificates(struct token *token, const struct object *key,
                                struct object_list *out);

/* Asks before `old`, a key's certificates, are replaced. */
MUST_USE CK_RV certificates_confirm(const struct invocation *invocation,
                                    const struct object_list *old);

/* Stores `fresh`, and only then deletes `old`, so that a crash cannot leave the key with none. */
MUST_USE CK_RV certificates_replace(struct token *token, const struct object_list *old,
                                    const struct object_list *fresh);
