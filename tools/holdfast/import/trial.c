#include "import/trial.h"

#include "cli/output.h"
#include "crypto/padding.h"
#include "crypto/random.h"
#include "crypto/verify.h"
#include "keys/usage.h"
#include "object/change.h"

#define WRONG_ANSWER FAIL(CKR_DEVICE_ERROR, "the TPM's answer does not match the key")

static CK_RV check_answer(const struct bytes *answer, struct view expected)
{
    return view_equal(VIEW(*answer), expected) ? CKR_OK : WRONG_ANSWER;
}

static CK_RV try_ecdsa(struct key_in_use use, const struct public_key *original, struct view digest)
{
    AUTO(bytes) signature = {0};
    TRY(key_compute(use, PURPOSE_SIGN, CKM_ECDSA, digest, &signature));
    const CK_RV rv = ecdsa_verify(original, digest, VIEW(signature));
    return rv == CKR_SIGNATURE_INVALID ? WRONG_ANSWER : rv;
}

static CK_RV try_rsa_signature(struct key_in_use use, const struct public_key *original,
                               struct view digest)
{
    AUTO(bytes) info = {0};
    AUTO(bytes) signature = {0};
    AUTO(bytes) block = {0};
    AUTO(bytes) expected = {0};
    TRY(digest_info(HASH_SHA256, digest, &info));
    TRY(key_compute(use, PURPOSE_SIGN, CKM_RSA_PKCS, VIEW(info), &signature));
    if (!rsa_in_range(original, VIEW(signature)))
        return WRONG_ANSWER;
    TRY(rsa_apply_public(original, VIEW(signature), &block));
    TRY(pad_signature(original, VIEW(info), &expected));
    return check_answer(&block, VIEW(expected));
}

static CK_RV try_rsa_decryption(struct key_in_use use, const struct public_key *original,
                                struct view message)
{
    AUTO(bytes) block = {0};
    AUTO(bytes) encrypted = {0};
    AUTO(bytes) answer = {0};
    const bool oaep = token_record(use.token)->chip.abilities & TPM_LACKS_RSAES;
    if (oaep)
        TRY(pad_oaep(original, &(struct oaep){HASH_SHA256, HASH_SHA256, NO_BYTES}, message,
                     &block));
    else
        TRY(pad_encryption(original, message, &block));
    TRY(rsa_apply_public(original, VIEW(block), &encrypted));
    TRY(key_compute(use, PURPOSE_DECRYPT, oaep ? CKM_RSA_PKCS_OAEP : CKM_RSA_PKCS, VIEW(encrypted),
                    &answer));
    return check_answer(&answer, message);
}

static CK_RV try_ecdh(struct key_in_use use, const struct public_key *original)
{
    struct public_key peer;
    AUTO(bytes) expected = {0};
    AUTO(bytes) answer = LOCKED_BYTES;
    TRY(ecdh_ephemeral(original, &peer, &expected));
    TRY(key_agree(use, &peer, &answer));
    return check_answer(&answer, VIEW(expected));
}

CK_RV key_try_signing(struct key_in_use use, const struct public_key *original)
{
    uint8_t digest[SECRET_SIZE];
    TRY(random_fill(digest, sizeof digest));
    return (original->type == CKK_RSA ? try_rsa_signature : try_ecdsa)(use, original,
                                                                       ARRAY_VIEW(digest));
}

/* The TPM unwraps and decapsulates as it decrypts, so a copy that may decrypt stands for those. */
CK_RV key_try_opening(struct key_in_use use, const struct public_key *original)
{
    uint8_t message[SECRET_SIZE];
    TRY(random_fill(message, sizeof message));
    const struct token_access access = token_access(use.token);
    AUTO(attributes) flags = {0};
    OWNED(object) copy = NULL;
    TRY(usage_put(usage_default(original->type), CKO_PRIVATE_KEY, &flags));
    TRY(object_change(&access, use.key, &flags, &copy));
    use.key = copy;
    return original->type == CKK_RSA ? try_rsa_decryption(use, original, ARRAY_VIEW(message))
                                     : try_ecdh(use, original);
}

static CK_RV blame(CK_RV rv, const char *use, const char *remedy)
{
    if (rv == CKR_OK)
        return CKR_OK;
    return FAIL(rv, "the key does not %s in the TPM, so it is not imported%s: %s", use, remedy,
                explain(rv));
}

CK_RV key_try(struct key_in_use use, const struct public_key *original)
{
    const CK_FLAGS usage = key_usage(use.token, use.key);
    const bool rsa = original->type == CKK_RSA;
    PROGRESS("Trying the key in the TPM");
    if (usage & CKF_SIGN)
        TRY(blame(key_try_signing(use, original), "sign", ""));
    if (usage & ~(CKF_SIGN | CKF_SIGN_RECOVER))
        TRY(blame(key_try_opening(use, original), rsa ? "decrypt" : "derive",
                  usage & CKF_SIGN ? " (--usage sign would do without that)" : ""));
    return CKR_OK;
}
