#include "mechanism/secret_key.h"

#include "mechanism/parameters.h"
#include "object/key.h"

static CK_RV run_in_tpm(void *context, enum direction direction, uint8_t *iv, struct view in,
                        uint8_t *out)
{
    const struct aes_loan *loan = context;
    return tpm_aes(loan->tpm, &loan->key, direction, iv, in, out);
}

CK_RV aes_borrow(struct operation *operation, const struct token_access *access,
                 struct aes_loan *out)
{
    if (key_computes_in_tpm(operation->key)) {
        out->tpm = access->tpm;
        out->cipher = (struct block_cipher){.run = run_in_tpm, .context = out};
        return key_open(access, operation->key, &out->key);
    }
    if (!operation->host_key) {
        AUTO(bytes) secret = LOCKED_BYTES;
        TRY(key_value(access, operation->key, &secret));
        TRY(aes_key_new(VIEW(secret), &operation->host_key));
    }
    out->cipher = aes_key_cipher(operation->host_key);
    return CKR_OK;
}

void aes_loan_clear(struct aes_loan *loan)
{
    tpm_key_clear(&loan->key);
}

CK_RV hmac_borrow(const struct token_access *access, const struct object *key, enum hash hash,
                  struct hmac_loan *out)
{
    *out = (struct hmac_loan){.hash = hash, .secret = LOCKED_BYTES};
    if (!key_computes_in_tpm(key))
        return key_value(access, key, &out->secret);

    out->tpm = access->tpm;
    TRY(key_open(access, key, &out->key));
    struct tpm_traits traits = {0};
    TRY(tpm_public_traits(&out->key.blob->public_area, &traits));
    if (!traits_allow_hash(&traits, &access->token->chip, hash))
        return BAD_PARAMETER("the key is in the TPM, which cannot use it with that hash");
    return CKR_OK;
}

CK_RV hmac_lend(struct view secret, enum hash hash, struct hmac_loan *out)
{
    *out = (struct hmac_loan){.hash = hash, .secret = LOCKED_BYTES};
    return bytes_set(&out->secret, secret);
}

void hmac_loan_clear(struct hmac_loan *loan)
{
    tpm_key_clear(&loan->key);
    bytes_clear(&loan->secret);
}

static CK_RV run_hmac(const void *context, struct view message, struct digest *out)
{
    const struct hmac_loan *loan = context;
    if (loan->tpm)
        return tpm_hmac_finish(loan->tpm, &loan->key, loan->hash, NO_BYTES, message, out);
    return hmac_parts(loan->hash, VIEW(loan->secret), PARTS(message), out);
}

struct prf hmac_loan_prf(const struct hmac_loan *loan)
{
    return (struct prf){.run = run_hmac, .context = loan};
}
