#include "crypto/key_file/kdf_work.h"

static bool take(struct kdf_work *work, uint64_t iterations)
{
    if (iterations > MAX_KDF_ITERATIONS - work->iterations)
        return false;
    work->iterations += iterations;
    return true;
}

CK_RV kdf_work_add_iterations(struct kdf_work *work, uint64_t iterations)
{
    if (!take(work, iterations))
        return FAIL(CKR_DATA_INVALID,
                    "its passphrase is to be hashed more than %d million times, which is the "
                    "limit; if the file is not damaged, save it again with fewer iterations",
                    MAX_KDF_ITERATIONS / 1000000);
    return CKR_OK;
}

CK_RV kdf_work_add_bcrypt(struct kdf_work *work, uint32_t rounds)
{
    if (!take(work, (uint64_t)rounds * (MAX_KDF_ITERATIONS / MAX_BCRYPT_ROUNDS)))
        return FAIL(CKR_DATA_INVALID,
                    "its passphrase is to be hashed for more than %d rounds, which is the limit; "
                    "if the file is not damaged, 'ssh-keygen -p -a 100 -f FILE' lowers that",
                    MAX_BCRYPT_ROUNDS);
    return CKR_OK;
}
