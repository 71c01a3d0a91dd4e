/* Whole operations in fixture.session. Those named try_ return the first failure. */
#pragma once

#include "support/support.h"

/* Two arguments: a pointer and a length. */
#define INPUT(view) (CK_BYTE *)(view).data, (view).size

/* In a template: a session secret whose value can be read. */
#define READABLE YES(CKA_EXTRACTABLE), NO(CKA_SENSITIVE)
#define SECRET(type) NUMBER(CKA_CLASS, CKO_SECRET_KEY), NUMBER(CKA_KEY_TYPE, type)

/* The same bytes for the same seed, with no pattern that a cipher mode could hide behind. */
struct view sample(size_t seed, size_t size);

bool is_advertised(CK_MECHANISM_TYPE type);

/* The functions of one kind of operation. */
struct calls {
    CK_C_EncryptInit init;
    CK_C_Encrypt whole;
    CK_C_EncryptUpdate update; /* NULL if `absorb` is set */
    CK_C_SignUpdate absorb;
    CK_C_EncryptFinal final;
};

extern const struct calls encrypting;
extern const struct calls decrypting;
extern const struct calls signing;
extern const struct calls digesting;
extern const struct calls signing_to_recover;
extern const struct calls recovering;

CK_RV try_whole(const struct calls *calls, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                struct view in, struct chunk *out);

/* These ask for each length first, and give a buffer of just that size. */
struct chunk in_one_part(const struct calls *calls, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                         struct view in);
struct chunk in_parts(const struct calls *calls, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                      struct view in, size_t part_size);

/* In one part, and in many. */
void assert_gives(const struct calls *calls, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                  struct view in, struct view expected);

/* In one part and in many; and it does not once the signature or the message is changed. */
void assert_verifies(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key, struct view message,
                     struct view signature);

CK_RV try_wrap(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE wrapping, CK_OBJECT_HANDLE key,
               struct chunk *out);

/* Each sets `made`, which may be NULL. */
CK_RV try_unwrap(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key, struct view wrapped,
                 CK_ATTRIBUTE *attributes, CK_ULONG length, CK_OBJECT_HANDLE *made);
CK_RV try_derive(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key, CK_ATTRIBUTE *attributes,
                 CK_ULONG length, CK_OBJECT_HANDLE *made);
CK_RV try_encapsulate(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key, CK_ATTRIBUTE *attributes,
                      CK_ULONG length, struct chunk *ciphertext, CK_OBJECT_HANDLE *made);
CK_RV try_decapsulate(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key, struct view ciphertext,
                      CK_ATTRIBUTE *attributes, CK_ULONG length, CK_OBJECT_HANDLE *made);

void assert_value(CK_OBJECT_HANDLE key, struct view expected);

/* An RSA or EC key that OpenSSL and the token both have, with every use allowed. */
struct twin {
    EVP_PKEY *reference;
    CK_OBJECT_HANDLE public_key;
    CK_OBJECT_HANDLE private_key;
};

/* Takes `reference` over; the template is for the private key. */
struct twin new_twin(EVP_PKEY *reference, const CK_ATTRIBUTE *extra, CK_ULONG length);
CK_OBJECT_HANDLE new_public_key_from(EVP_PKEY *reference);
void twin_clear(struct twin *twin);

/* An EC key's point: 04, x, y. */
struct chunk point_of(EVP_PKEY *key);
