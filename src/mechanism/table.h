/* The one table of mechanisms, and which of them a key may use. Private to this folder. */
#pragma once

#include "mechanism/mechanism.h"

enum scheme {
    SCHEME_GENERATE,
    SCHEME_DIGEST,
    SCHEME_RSA_RAW,
    SCHEME_RSA_PKCS,
    SCHEME_RSA_PSS,
    SCHEME_RSA_OAEP,
    SCHEME_ECDSA,
    SCHEME_ECDH,
    SCHEME_ECB,
    SCHEME_CBC,
    SCHEME_CBC_PAD,
    SCHEME_CTR,
    SCHEME_GCM,
    SCHEME_KW,
    SCHEME_KWP,
    SCHEME_CMAC,
    SCHEME_CMAC_GENERAL,
    SCHEME_HMAC,
    SCHEME_HMAC_GENERAL,
    SCHEME_HKDF,
    SCHEMES,
};

#define NO_KEY_TYPE CK_UNAVAILABLE_INFORMATION

struct mechanism {
    CK_MECHANISM_TYPE type;
    enum scheme scheme;
    enum hash hash;       /* that the mechanism's name fixes, or HASH_NONE */
    CK_KEY_TYPE key_type; /* that it takes or makes; an HMAC or HKDF takes a generic secret too */
    CK_FLAGS uses;
};

/* The next mechanism that the chip allows, or NULL. Start from NULL. */
const struct mechanism *mechanism_next(const struct tpm_chip *chip, const struct mechanism *after);

/* `use` is one flag, such as CKF_SIGN. CKR_MECHANISM_INVALID if it is not offered for that. */
MUST_USE CK_RV mechanism_find(const struct tpm_chip *chip, CK_MECHANISM_TYPE type, CK_FLAGS use,
                              const struct mechanism **out);

/*
 * The same, and checks that `key` suits the mechanism and allows this use of it. The attributes
 * that say so may have been edited: nothing may come of the use before the key has been opened.
 */
MUST_USE CK_RV mechanism_authorize(const struct token_access *access, CK_MECHANISM_TYPE type,
                                   CK_FLAGS use, const struct object *key,
                                   const struct mechanism **out);

/* Gives `rv`, and notes that the TPM must pad an RSA signature itself and lacks its hash. */
MUST_USE CK_RV fail_for_lack_of_hash(CK_RV rv, enum hash hash);

/* Whether a key in the TPM can compute with this hash there. */
bool traits_allow_hash(const struct tpm_traits *traits, const struct tpm_chip *chip,
                       enum hash hash);
