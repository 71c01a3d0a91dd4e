/* HKDF (RFC 5869). A key that stays in the TPM can be an HMAC's key, but not its message. */
#include "mechanism/key_request.h"
#include "mechanism/parameters.h"
#include "mechanism/secret_key.h"
#include "object/key.h"

bool key_call_salt_key(const CK_MECHANISM *mechanism, CK_OBJECT_HANDLE *handle)
{
    struct hkdf_parameters given;
    if ((mechanism->mechanism != CKM_HKDF_DERIVE && mechanism->mechanism != CKM_HKDF_DATA) ||
        parameters_copy(mechanism, &given, sizeof given) != CKR_OK || !given.bExtract ||
        given.ulSaltType != CKF_HKDF_SALT_KEY)
        return false;
    *handle = given.hSaltKey;
    return true;
}

static CK_RV borrow_salt(const struct token_access *access, const struct hkdf_parameters *given,
                         const struct object *salt_key, enum hash hash, struct hmac_loan *out)
{
    if (given->ulSaltType == CKF_HKDF_SALT_KEY && salt_key)
        return hmac_borrow(access, salt_key, hash, out);

    /* To HMAC, no key is the same as the zeros that stand for no salt. */
    struct view salt = NO_BYTES;
    if (given->ulSaltType == CKF_HKDF_SALT_DATA)
        TRY(parameters_view(given->pSalt, given->ulSaltLen, &salt));
    else if (given->ulSaltType != CKF_HKDF_SALT_NULL)
        return BAD_PARAMETER("HKDF's salt is none, data or a key");
    return hmac_lend(salt, hash, out);
}

static CK_RV extract(const struct key_call *call, const struct hkdf_parameters *given,
                     const struct object *salt_key, enum hash hash, struct digest *out)
{
    AUTO(hmac_loan) salt = {0};
    TRY(borrow_salt(call->access, given, salt_key, hash, &salt));
    if (key_residence(call->key) == RESIDENCE_TPM)
        return FAIL(CKR_KEY_FUNCTION_NOT_PERMITTED,
                    "HKDF cannot extract from a key that stays in the TPM; "
                    "make the key with CKA_DERIVE true");
    AUTO(bytes) secret = LOCKED_BYTES;
    TRY(key_value(call->access, call->key, &secret));
    const struct prf prf = hmac_loan_prf(&salt);
    return prf.run(prf.context, VIEW(secret), out);
}

static CK_RV read_size(const struct request *request, bool expands, enum hash hash, size_t *out)
{
    const size_t block = hash_size(hash);
    if (expands)
        return request_size(request, (struct supply){.most = KDF_MAX_BLOCKS * block}, out);
    TRY(request_size(request, (struct supply){.usual = block, .most = block}, out));
    if (*out != block)
        return FAIL(CKR_KEY_SIZE_RANGE, "without expanding, HKDF makes a key of %zu bytes", block);
    return CKR_OK;
}

CK_RV hkdf_derive(const struct request *request, const struct object *salt, struct bytes *content)
{
    const struct key_call *call = request->call;
    struct hkdf_parameters given;
    enum hash hash = HASH_NONE;
    struct view info = NO_BYTES;
    size_t size = 0;
    TRY(parameters_copy(call->mechanism, &given, sizeof given));
    TRY(parameters_digest(given.prfHashMechanism, &hash));
    if (given.bExpand)
        TRY(parameters_view(given.pInfo, given.ulInfoLen, &info));
    else if (!given.bExtract)
        return BAD_PARAMETER("HKDF must extract, expand or do both");
    TRY(read_size(request, given.bExpand, hash, &size));

    AUTO(hmac_loan) key = {0};
    if (given.bExtract) {
        AUTO(digest) extracted = {0};
        TRY(extract(call, &given, salt, hash, &extracted));
        if (!given.bExpand)
            return bytes_set(content, VIEW(extracted));
        TRY(hmac_lend(VIEW(extracted), hash, &key));
    } else {
        TRY(hmac_borrow(call->access, call->key, hash, &key));
    }
    return hkdf_expand(hmac_loan_prf(&key), info, size, content);
}
