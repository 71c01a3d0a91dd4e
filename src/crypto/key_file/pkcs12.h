/* Opening a PKCS #12 archive. For this folder alone, and with the results of key_file.h. */
#pragma once

#include <openssl/pkcs12.h>

#include "crypto/key_file/kdf_work.h"
#include "crypto/key_file/passphrase.h"

/* Starts as {0}. */
struct pkcs12_contents {
    EVP_PKEY *key;
    STACK_OF(X509) * certificates;
};

void pkcs12_contents_clear(struct pkcs12_contents *contents);

/*
 * PKCS12_parse() would not do: it passes over every key but the first, and runs the KDFs of bags
 * that cannot be seen before it has decrypted them.
 */
MUST_USE CK_RV pkcs12_open(PKCS12 *archive, struct passphrase_source passphrase,
                           struct kdf_work *work, struct pkcs12_contents *out);
