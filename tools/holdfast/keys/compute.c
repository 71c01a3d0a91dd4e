#include "keys/compute.h"

#include "login/pin_windows.h"
#include "mechanism/key_management.h"
#include "object/key.h"
#include "token/pins.h"

/* `access` borrows `*proof`, which the caller frees. */
static CK_RV access_for_one_use(struct key_in_use use, struct pin_proof **proof,
                                struct token_access *access)
{
    if (key_pin_window(use.key) > 0 && use.pin.size == 0)
        TRY(login_prove_by_window(login_of(use.token), use.key, proof));
    else if (key_reauthenticates(use.key))
        TRY(login_prove(login_of(use.token), use.key, use.pin, proof));
    *access = token_access(use.token);
    access->proof = *proof;
    return CKR_OK;
}

CK_RV key_compute(struct key_in_use use, enum purpose purpose, CK_MECHANISM_TYPE type,
                  struct view in, struct bytes *out)
{
    OWNED(pin_proof) proof = NULL;
    struct token_access access;
    TRY(access_for_one_use(use, &proof, &access));

    OWNED(operation) operation = NULL;
    CK_RSA_PKCS_OAEP_PARAMS oaep = {CKM_SHA256, CKG_MGF1_SHA256, CKZ_DATA_SPECIFIED, NULL, 0};
    const CK_MECHANISM mechanism = type == CKM_RSA_PKCS_OAEP
                                       ? (CK_MECHANISM){type, &oaep, sizeof oaep}
                                       : (CK_MECHANISM){.mechanism = type};
    TRY(operation_begin(&access, purpose, &mechanism, use.key, &operation));
    CK_ULONG size = MAX_RSA_SIZE;
    TRY(bytes_resize(out, size));
    TRY(operation_run(operation, &access, in, (struct output){out->data, &size}));
    return bytes_resize(out, size);
}

CK_RV key_agree(struct key_in_use use, const struct public_key *peer, struct bytes *out)
{
    AUTO(attributes) template = {0};
    TRY(attributes_put_number(&template, CKA_CLASS, CKO_SECRET_KEY));
    TRY(attributes_put_number(&template, CKA_KEY_TYPE, CKK_GENERIC_SECRET));
    TRY(attributes_put_flag(&template, CKA_EXTRACTABLE, true));
    struct public_key point = *peer;
    CK_ECDH1_DERIVE_PARAMS parameters = {
        .kdf = CKD_NULL, .ulPublicDataLen = point.size, .pPublicData = point.data};
    const CK_MECHANISM mechanism = {CKM_ECDH1_DERIVE, &parameters, sizeof parameters};

    OWNED(pin_proof) proof = NULL;
    struct token_access access;
    TRY(access_for_one_use(use, &proof, &access));
    OWNED(object) secret = NULL;
    TRY(key_call_derive(&(struct key_call){&access, &mechanism, use.key, &template}, NULL,
                        &secret));
    return key_value(&access, secret, out);
}
