/* Making, finding, reading and using objects through Cryptoki. Each fails the test on an error. */
#pragma once

#include "support/assertions.h"

struct pair {
    CK_OBJECT_HANDLE public_key;
    CK_OBJECT_HANDLE private_key;
};

/*
 * The last two arguments are a TEMPLATE(). For a pair it describes the private key; the public key
 * shares its CKA_TOKEN, CKA_LABEL and CKA_ID, and may wrap or encapsulate if the private key may
 * do the reverse.
 */
struct pair new_ec_pair(CK_SESSION_HANDLE session, struct view curve, const CK_ATTRIBUTE *extra,
                        CK_ULONG count);
struct pair new_rsa_pair(CK_SESSION_HANDLE session, CK_ULONG bits, const CK_ATTRIBUTE *extra,
                         CK_ULONG count);
CK_OBJECT_HANDLE new_aes_key(CK_SESSION_HANDLE session, CK_ULONG size, const CK_ATTRIBUTE *extra,
                             CK_ULONG count);
CK_OBJECT_HANDLE new_secret_key(CK_SESSION_HANDLE session, CK_KEY_TYPE type, struct view content,
                                const CK_ATTRIBUTE *extra, CK_ULONG count);
CK_OBJECT_HANDLE new_object(CK_SESSION_HANDLE session, CK_ATTRIBUTE *attributes, CK_ULONG count);

size_t count_matches(CK_SESSION_HANDLE session, CK_ATTRIBUTE *attributes, CK_ULONG count);
CK_OBJECT_HANDLE only_match(CK_SESSION_HANDLE session, CK_ATTRIBUTE *attributes, CK_ULONG count);

bool get_flag(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type);
CK_ULONG get_number(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type);
struct chunk get_bytes(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type);

struct chunk sign_with(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                       struct view message);

/* These return the result of the first call that fails, and do not fail the test. */
CK_RV try_get(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type,
              struct chunk *out);
CK_RV try_sign(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
               struct view message, struct chunk *signature);
CK_RV try_verify(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                 struct view message, struct view signature);
