#include "certificates/signing.h"

#include "certificates/subject.h"
#include "cli/output.h"
#include "keys/compute.h"
#include "object/key.h"

void signing_clear(struct signing *signing)
{
    found_clear(&signing->key);
    if (signing->identity)
        identity_free(signing->identity);
}

static CK_RV read_identity(const struct invocation *invocation, struct identity *identity)
{
    const char *subject = option(invocation, "subject");
    if (subject)
        TRY(subject_parse(view_of_string(subject), identity));
    else if (identity_add_field(identity, "CN", view_of_string(invocation->operands[0]),
                                (struct field_place){0}) != CKR_OK)
        return FAIL(CKR_USAGE, "the label is too long or unfit for a subject's CN; give --subject");
    for (size_t i = 0; option_at(invocation, "san", i); i++)
        TRY(identity_add_name(identity, option_at(invocation, "san", i)));
    return CKR_OK;
}

CK_RV signing_begin(const struct invocation *invocation, struct signing *out)
{
    out->invocation = invocation;
    TRY(private_key_find(invocation, invocation->operands[0], &out->key));
    TRY(key_public(out->key.object, &out->numbers));
    if (!object_flag(out->key.object, CKA_SIGN))
        return FAIL(CKR_KEY_FUNCTION_NOT_PERMITTED,
                    "'%s' may not sign; 'holdfast usage' changes that", invocation->operands[0]);
    TRY(identity_new(&out->identity));
    const CK_RV rv = read_identity(invocation, out->identity);
    return rv == CKR_ARGUMENTS_BAD ? FAIL(CKR_USAGE, "%s", explain(rv)) : rv;
}

static CK_MECHANISM_TYPE mechanism_for(CK_KEY_TYPE type, enum hash hash)
{
    const bool rsa = type == CKK_RSA;
    if (hash == HASH_SHA512)
        return rsa ? CKM_SHA512_RSA_PKCS : CKM_ECDSA_SHA512;
    if (hash == HASH_SHA384)
        return rsa ? CKM_SHA384_RSA_PKCS : CKM_ECDSA_SHA384;
    return rsa ? CKM_SHA256_RSA_PKCS : CKM_ECDSA_SHA256;
}

static CK_RV sign(void *context, enum hash hash, struct view message, struct bytes *signature)
{
    const struct signing *signing = context;
    struct token *token = signing->key.token;
    AUTO(bytes) pin = LOCKED_BYTES;
    if (object_flag(signing->key.object, CKA_PRIVATE))
        TRY(token_unlock_keeping_pin(signing->invocation, token, &pin));

    PROGRESS("Signing in the TPM");
    return key_compute((struct key_in_use){token, signing->key.object, VIEW(pin)}, PURPOSE_SIGN,
                       mechanism_for(signing->numbers.type, hash), message, signature);
}

struct signer signing_signer(struct signing *signing)
{
    return (struct signer){.key = &signing->numbers, .sign = sign, .context = signing};
}
