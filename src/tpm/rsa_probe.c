/* Finding out what a chip does with an RSA key. No list of capabilities tells. */
#include "crypto/base64.h"
#include "crypto/padding.h"
#include "crypto/verify.h"
#include "tpm/connection.h"
#include "tpm/key.h"

/* A key that protects nothing. Making one for the purpose would take seconds. */
static const char modulus[] =
    "321RR+gulwncfIHTwHTdL1Bre5NOrH08C+kax6M/QXabuwIPZ5BLstRxI/WiNqpgy0DDRzChLZ9bB9Mqy/Fo3hbC"
    "jCTagPdMTYW+1AAokINgy7zuhukf0mlk10NFAppwW9qA53bkShlY5JfyU7YDTDf6v9P4EuXkjp/6ouYfhhGM79NB"
    "9whnHwjMa1nr3F+F1lPp08++7UFMjKu3JrY1lQ006T88D/FY99kBfbChA0TR87m9IF0Nl0kW+4bbAguv2bMuti3n"
    "ZGnR4aTk8EB8fnfg++BZxWJMbKiPL/zALWLiQZdANHk2uW9jZoNyvT02cKNc7vd2/ihHoSmYInw+iw==";
static const char private_exponent[] =
    "AWLfemH3K7pEtGaX9oJ+L+an/K2tcyEjK58h291jRgHIE2r07m8Z/NNwmro0MSOPBKUMOIFQlNhYHLR4ZJUToLgz"
    "vR0C9gwI5ot2WaNNYg0Ti5dx4ZI/yV8wLvtEBPYdkjHctaagkw0ev02RbLbr7CmZrNQ+dyqgwD61jHa6lrnifRB7"
    "miOXw91pQgkGve4DWLZZOYA0O9DZVmeI6R+D9o3Z5SJWiQp1VS2rvqkr80yizPf5KvIMpRS3kHi4Kx3V98ky7RtO"
    "5wB4FBSjIYWYtra9v1E0Q+1Mt7BteWVncYz6fIJcn+iDtRhSjtCmNfV7/gn2FLFp5lAbsanXhnh/UQ==";

static const uint8_t sample[TPM2_SHA256_DIGEST_SIZE] = {1};

struct trial {
    struct tpm *tpm;
    struct public_key public_half;
    struct tpm_blob blob;
    struct tpm_key key;
    uint32_t lacks;
};

static CK_RV import_known_key(struct trial *trial, bool prefers_decrypting)
{
    AUTO(bytes) number = {0};
    OWNED(private_key) numbers = NULL;
    TRY(base64_decode(view_of_string(modulus), &number));
    trial->public_half =
        (struct public_key){.type = CKK_RSA, .exponent = RSA_DEFAULT_EXPONENT, .size = number.size};
    view_copy(trial->public_half.data, VIEW(number));
    TRY(base64_decode(view_of_string(private_exponent), &number));
    TRY(private_key_from_rsa(&trial->public_half, (struct view[KEY_PARTS]){VIEW(number)},
                             &numbers));
    trial->key.blob = &trial->blob;
    const struct tpm_protection protection = {.auth = &trial->key.auth,
                                              .prefers_decrypting = prefers_decrypting};
    return tpm_import(trial->tpm, numbers, protection, &trial->blob);
}

static CK_RV note(struct trial *trial, CK_RV rv, uint32_t lack)
{
    if (rv != CKR_MECHANISM_INVALID && rv != CKR_SIGNATURE_INVALID)
        return rv;
    failure_forget();
    trial->lacks |= lack;
    return CKR_OK;
}

static CK_RV try_decrypting(const struct trial *trial, const struct tpm_rsa_scheme *scheme)
{
    const struct oaep oaep = {.hash = HASH_SHA256, .mask_hash = HASH_SHA256};
    AUTO(bytes) block = {0};
    AUTO(bytes) ciphertext = {0};
    bool raw = false;
    if (scheme && scheme->padding == TPM_OAEP)
        TRY(pad_oaep(&trial->public_half, &oaep, ARRAY_VIEW(sample), &block));
    else
        TRY(pad_encryption(&trial->public_half, ARRAY_VIEW(sample), &block));
    TRY(rsa_apply_public(&trial->public_half, VIEW(block), &ciphertext));
    return tpm_rsa_or_scheme(trial->tpm, &trial->key, VIEW(ciphertext), scheme, &raw, &block);
}

static CK_RV try_pss(const struct trial *trial)
{
    const struct pss usual = {HASH_SHA256, HASH_SHA256, sizeof sample};
    AUTO(bytes) signature = {0};
    AUTO(bytes) block = {0};
    TRY(tpm_rsa_sign(trial->tpm, &trial->key, true, HASH_SHA256, ARRAY_VIEW(sample), &signature));
    TRY(rsa_apply_public(&trial->public_half, VIEW(signature), &block));
    return check_pss(&trial->public_half, &usual, ARRAY_VIEW(sample), VIEW(block));
}

static CK_RV try_sha1(const struct trial *trial)
{
    AUTO(bytes) signature = {0};
    return tpm_rsa_sign(trial->tpm, &trial->key, false, HASH_SHA1,
                        view_of(sample, TPM2_SHA1_DIGEST_SIZE), &signature);
}

static CK_RV try_schemes(struct trial *trial)
{
    static const struct tpm_rsa_scheme rsaes = {.padding = TPM_RSAES};
    static const struct tpm_rsa_scheme oaep = {.padding = TPM_OAEP, .hash = HASH_SHA256};
    TRY(note(trial, try_decrypting(trial, &rsaes), TPM_LACKS_RSAES));
    TRY(note(trial, try_decrypting(trial, &oaep), TPM_LACKS_OAEP));
    if (trial->lacks & TPM_LACKS_DUAL_USE)
        TRY(import_known_key(trial, false));
    TRY(note(trial, try_pss(trial), TPM_LACKS_RSAPSS));
    return note(trial, try_sha1(trial), TPM_LACKS_RSA_SHA1);
}

CK_RV tpm_probe_rsa(struct tpm *tpm, uint32_t *lacks)
{
    struct trial trial = {.tpm = tpm};
    struct tpm_traits traits;
    *lacks = 0;
    if (!tpm_chip_has_rsa(&tpm->chip, 2048))
        return CKR_OK;
    TRY(import_known_key(&trial, true));
    TRY(tpm_public_traits(&trial.blob.public_area, &traits));
    trial.lacks = traits.signs ? 0 : TPM_LACKS_DUAL_USE;
    TRY(note(&trial, try_decrypting(&trial, NULL), TPM_LACKS_RAW_RSA));
    if (trial.lacks & TPM_LACKS_RAW_RSA)
        TRY(try_schemes(&trial));
    *lacks = trial.lacks;
    return CKR_OK;
}
