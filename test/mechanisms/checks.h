/*
 * Each check holds a mechanism against OpenSSL, and returns the uses (CKF_SIGN...) that it tried.
 */
#pragma once

#include "mechanisms/calls.h"

struct subject {
    CK_MECHANISM_TYPE type;
    CK_FLAGS (*check)(const struct subject *subject);
    const char *name; /* OpenSSL's, of the hash or the cipher mode */
    CK_KEY_TYPE key_type;
};

/* A hash, by OpenSSL's name and each of Cryptoki's. */
struct named_hash {
    const char *name;
    CK_MECHANISM_TYPE digest;
    CK_ULONG mask;
    CK_ULONG kdf;
    size_t size;
};

enum {
    HASHES = 5,
    RSA_TWINS = 2,
    PLACES = 4,
};

extern const struct named_hash hashes[HASHES];

/* One RSA key, unextractable and extractable; and a key on each of the chip's curves. */
extern struct twin rsa_twins[RSA_TWINS];
extern struct twin ec_twins[3];
extern size_t curves;

/* A secret key with every use, made in the way that puts it in one of the PLACES. */
CK_OBJECT_HANDLE new_key_in(size_t place, CK_KEY_TYPE type, struct view content);

struct chunk reference_digest(const char *name, struct view message);

CK_FLAGS check_rsa_generation(const struct subject *subject);
CK_FLAGS check_rsa_raw(const struct subject *subject);
CK_FLAGS check_rsa_pkcs(const struct subject *subject);
CK_FLAGS check_rsa_hashed(const struct subject *subject);
CK_FLAGS check_rsa_pss(const struct subject *subject);
CK_FLAGS check_rsa_oaep(const struct subject *subject);

CK_FLAGS check_ec_generation(const struct subject *subject);
CK_FLAGS check_ecdsa(const struct subject *subject);
CK_FLAGS check_ecdh(const struct subject *subject);

CK_FLAGS check_aes_blocks(const struct subject *subject);
CK_FLAGS check_aes_ctr(const struct subject *subject);
CK_FLAGS check_aes_gcm(const struct subject *subject);
CK_FLAGS check_aes_key_wrap(const struct subject *subject);

CK_FLAGS check_secret_generation(const struct subject *subject);
CK_FLAGS check_digest(const struct subject *subject);
CK_FLAGS check_mac(const struct subject *subject);
CK_FLAGS check_short_mac(const struct subject *subject);
CK_FLAGS check_hkdf(const struct subject *subject);
CK_FLAGS check_hkdf_data(const struct subject *subject);
