/*
 * A file names the cost of the function that turns its passphrase into a key, and could name one
 * that takes days. All of one file's costs come out of one allowance, before the work is done.
 */
#pragma once

#include "base/bytes.h"

enum {
    MAX_KDF_ITERATIONS = 30 * 1000 * 1000, /* of PBKDF2 and its like; for scrypt, N * r * p */
    MAX_BCRYPT_ROUNDS = 5000,              /* OpenSSH's, each as dear as some thousand iterations */
};

/* Starts as {0}. */
struct kdf_work {
    uint64_t iterations;
};

/* Each answers CKR_DATA_INVALID, with its cause, if the allowance does not reach. */
MUST_USE CK_RV kdf_work_add_iterations(struct kdf_work *work, uint64_t iterations);
MUST_USE CK_RV kdf_work_add_bcrypt(struct kdf_work *work, uint32_t rounds);
