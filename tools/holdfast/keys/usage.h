/*
 * What a key may be used for: its usage flags, as a set of the CKF_ flags that stand for the same
 * operations. A pair's usage is that of its private key, and the public key mirrors it.
 */
#pragma once

#include "tokens/tokens.h"

#define USAGE_OPTION \
    OPTION("usage", "USES", "allow only these, as in sign,decrypt; see 'holdfast usage --help'")

/* What an RSA or EC key may do unless it is restricted: sign, and decrypt or derive. */
CK_FLAGS usage_default(CK_KEY_TYPE type);

/* Reads words such as "sign,derive" for an RSA or EC key. Else CKR_USAGE. */
MUST_USE CK_RV usage_parse(const char *words, CK_KEY_TYPE type, CK_FLAGS *out);

/* Puts every usage flag of a private key, or of a public one, as true or false. */
MUST_USE CK_RV usage_put(CK_FLAGS usage, CK_OBJECT_CLASS class, struct attributes *template);

/* What a private or secret key's flags allow, as far as the TPM can do it with that key. */
CK_FLAGS key_usage(const struct token *token, const struct object *key);

/* As much of `wanted` as suits the key's type, but the TPM cannot do with it. */
CK_FLAGS key_impossible_usage(const struct token *token, const struct object *key, CK_FLAGS wanted);

/* Takes the first word out of `*usage`. NULL if there is none left. */
const char *usage_next_word(CK_FLAGS *usage);

struct usage_words {
    char text[80];
};

/* As usage_parse() reads them, or "none". */
struct usage_words usage_words(CK_FLAGS usage);

/* Says what a new key will not do of `wanted`, because the TPM cannot use it so. */
void usage_say_impossible(const struct token *token, const struct object *key, CK_FLAGS wanted);
