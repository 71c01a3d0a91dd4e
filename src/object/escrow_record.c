#include "object/escrow_record.h"

#include "crypto/envelope.h"
#include "object/keyring.h"

bool token_has_escrow(const struct token_record *token)
{
    return token->escrow.key.size > 0 || token->escrow.parent.public_area.size > 0;
}

static CK_RV edited(void)
{
    return FAIL(CKR_STORE_DAMAGED, "the token's escrow record is damaged or has been edited, so "
                                   "its keys may not be recoverable; restore a backup");
}

CK_RV escrow_record_check_form(const struct token_record *token)
{
    const bool has_escrow = token_has_escrow(token);
    if (has_escrow != tpm_escrow_could_cover(&token->authorization.open_sealed))
        return edited();
    if (!has_escrow)
        return CKR_OK;
    return tpm_escrow_check(&token->escrow.key, &token->escrow.parent.public_area);
}

CK_RV escrow_check_adoption(const struct token_record *token)
{
    if (token_has_escrow(token))
        return FAIL(CKR_ACTION_PROHIBITED,
                    "the key is fixed in this TPM, and every key of token '%s' must be recoverable "
                    "with its escrow key; put it in a token with no escrow",
                    token->label);
    return CKR_OK;
}

/* This is part of the store's format. */
static CK_RV covered(const struct token_record *token, struct bytes *out)
{
    const struct tpm_escrow *escrow = &token->escrow;
    const struct view fields[] = {
        view_of_string("escrow"),
        view_of_string(token->serial),
        VIEW(escrow->key),
        VIEW(escrow->parent.public_area),
        VIEW(escrow->parent.private_area),
        VIEW(escrow->duplicate),
        VIEW(escrow->seed),
        VIEW(escrow->creation),
    };
    for (size_t i = 0; i < LENGTH(fields); i++)
        TRY(bytes_append_field(out, fields[i]));
    return CKR_OK;
}

CK_RV escrow_record_seal(struct token_record *token, const struct secret *open_key)
{
    AUTO(bytes) context = {0};
    TRY(covered(token, &context));
    return seal_short_envelope(open_key, VIEW(context), NO_BYTES, &token->escrow_mac);
}

CK_RV escrow_record_check(const struct token_record *token, const struct secret *open_key)
{
    AUTO(bytes) context = {0};
    AUTO(bytes) nothing = {0};
    TRY(tpm_escrow_check(&token->escrow.key, &token->escrow.parent.public_area));
    TRY(covered(token, &context));
    const CK_RV rv = envelope_open(open_key, VIEW(context), VIEW(token->escrow_mac), &nothing);
    return rv == CKR_ENCRYPTED_DATA_INVALID ? edited() : rv;
}

CK_RV access_check_escrow(const struct token_access *access)
{
    AUTO(secret) open_key = {0};
    if (!token_has_escrow(access->token))
        return CKR_OK;
    TRY(access_key(access, OPEN_KEY, &open_key));
    return escrow_record_check(access->token, &open_key);
}
