#include "object/terms_envelope.h"

#include "crypto/envelope.h"
#include "object/keyring.h"

CK_RV terms_edited(void)
{
    return FAIL(CKR_STORE_DAMAGED, "the record of the token's PIN, boot binding or escrow is "
                                   "damaged or has been edited; restore a backup");
}

/* Both results are part of the store's format. */
static CK_RV key_and_context(const struct token_record *token,
                             const struct token_authorization *authorization,
                             const struct secret *root, struct secret *key, struct bytes *context)
{
    const struct tpm_guard *guard = &authorization->guard;
    const uint64_t numbers[] = {guard->kind, guard->index, guard->limit,
                                authorization->binding.pcrs};
    const struct view fields[] = {
        view_of_string(token->serial),          VIEW(guard->blob.public_area),
        VIEW(guard->admin.public_area),         VIEW(authorization->binding.values),
        VIEW(authorization->binding.key),       VIEW(token->escrow.key),
        VIEW(token->escrow.parent.public_area), VIEW(token->escrow.parent.private_area),
    };
    for (size_t i = 0; i < LENGTH(numbers); i++)
        TRY(bytes_append_u64(context, numbers[i]));
    for (size_t i = 0; i < LENGTH(fields); i++)
        TRY(bytes_append_field(context, fields[i]));
    return secret_derive(root, "terms", key);
}

CK_RV terms_envelope_seal(const struct token_record *token,
                          struct token_authorization *authorization, const struct secret *root,
                          const struct secret *open_key)
{
    AUTO(secret) key = {0};
    AUTO(bytes) context = {0};
    TRY(key_and_context(token, authorization, root, &key, &context));
    return seal_short_envelope(&key, VIEW(context), ARRAY_VIEW(open_key->data),
                               &authorization->terms_envelope);
}

CK_RV terms_envelope_open(const struct token_record *token,
                          const struct token_authorization *authorization,
                          const struct secret *root, struct secret *open_key)
{
    AUTO(secret) key = {0};
    AUTO(bytes) context = {0};
    AUTO(bytes) content = {0};
    TRY(key_and_context(token, authorization, root, &key, &context));
    const CK_RV rv =
        envelope_open(&key, VIEW(context), VIEW(authorization->terms_envelope), &content);
    TRY(rv == CKR_ENCRYPTED_DATA_INVALID ? terms_edited() : rv);
    return secret_from_view(VIEW(content), open_key);
}
