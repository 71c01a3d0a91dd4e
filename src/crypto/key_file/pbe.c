#include "crypto/key_file/pbe.h"

#include "crypto/openssl.h"

#define UNKNOWN_SCHEME \
    FAIL(CKR_DATA_INVALID, "it is damaged, or is encrypted in a way that this OpenSSL lacks")

DEFINE_SCOPED(PBEPARAM, PBEPARAM_free)
DEFINE_SCOPED(PBE2PARAM, PBE2PARAM_free)
DEFINE_SCOPED(PBKDF2PARAM, PBKDF2PARAM_free)
DEFINE_SCOPED(SCRYPT_PARAMS, SCRYPT_PARAMS_free)

static void *parameters_of(const X509_ALGOR *scheme, const ASN1_ITEM *item)
{
    return ASN1_TYPE_unpack_sequence(item, scheme->parameter);
}

/* One that is negative or too large counts as the largest. */
static uint64_t number_of(const ASN1_INTEGER *integer)
{
    uint64_t number = 0;
    return ASN1_INTEGER_get_uint64(&number, integer) ? number : UINT64_MAX;
}

CK_RV pbe_add_iterations(const ASN1_INTEGER *iterations, struct kdf_work *work)
{
    return kdf_work_add_iterations(work, number_of(iterations));
}

static CK_RV add_scrypt(const X509_ALGOR *kdf, struct kdf_work *work)
{
    SCOPED(SCRYPT_PARAMS) parameters = parameters_of(kdf, ASN1_ITEM_rptr(SCRYPT_PARAMS));
    if (!parameters)
        return UNKNOWN_SCHEME;
    const uint64_t n = number_of(parameters->costParameter);
    const uint64_t r = number_of(parameters->blockSize);
    const uint64_t p = number_of(parameters->parallelizationParameter);
    uint64_t product = 0;
    if (__builtin_mul_overflow(n, r, &product) || __builtin_mul_overflow(product, p, &product))
        product = UINT64_MAX;
    TRY(kdf_work_add_iterations(work, product));
    /* With no key to make, this only checks the numbers, the memory that they need above all. */
    if (!EVP_PBE_scrypt(NULL, 0, NULL, 0, n, r, p, 0, NULL, 0))
        return FAIL(CKR_DATA_INVALID, "its scrypt parameters are damaged, or need more memory "
                                      "than OpenSSL's limit; save it again with a smaller N");
    return CKR_OK;
}

static CK_RV add_kdf(const X509_ALGOR *kdf, struct kdf_work *work)
{
    if (OBJ_obj2nid(kdf->algorithm) == NID_id_scrypt)
        return add_scrypt(kdf, work);
    SCOPED(PBKDF2PARAM) parameters = parameters_of(kdf, ASN1_ITEM_rptr(PBKDF2PARAM));
    if (OBJ_obj2nid(kdf->algorithm) != NID_id_pbkdf2 || !parameters)
        return UNKNOWN_SCHEME;
    return pbe_add_iterations(parameters->iter, work);
}

CK_RV pbe_add_work(const X509_ALGOR *scheme, struct kdf_work *work)
{
    const int nid = OBJ_obj2nid(scheme->algorithm);
    /* PBMAC1's parameters have the same shape as those of PBES2. */
    if (nid == NID_pbes2 || nid == NID_pbmac1) {
        SCOPED(PBE2PARAM) parameters = parameters_of(scheme, ASN1_ITEM_rptr(PBE2PARAM));
        return parameters ? add_kdf(parameters->keyfunc, work) : UNKNOWN_SCHEME;
    }
    SCOPED(PBEPARAM) parameters = parameters_of(scheme, ASN1_ITEM_rptr(PBEPARAM));
    if (!parameters || !EVP_PBE_find(EVP_PBE_TYPE_OUTER, nid, NULL, NULL, NULL))
        return UNKNOWN_SCHEME;
    return pbe_add_iterations(parameters->iter, work);
}
