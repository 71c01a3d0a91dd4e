/* The password-based schemes of PKCS #5 and PKCS #12. For this folder alone. */
#pragma once

#include <openssl/x509.h>

#include "crypto/key_file/kdf_work.h"

/* Each adds to `work`. A scheme whose cost cannot be told is CKR_DATA_INVALID too. */
MUST_USE CK_RV pbe_add_work(const X509_ALGOR *scheme, struct kdf_work *work);
MUST_USE CK_RV pbe_add_iterations(const ASN1_INTEGER *iterations, struct kdf_work *work);
