/* Binding a token to the boot state. It takes effect at one point, when the store is written. */
#include "crypto/envelope.h"
#include "object/keyring.h"
#include "token/login.h"
#include "token/state.h"

static CK_RV envelope_key(const struct secret *root, struct secret *out)
{
    return secret_derive(root, "open key's envelope", out);
}

/* `bind` proposes the PCRs and the key that the store names, so they must be the SO's own. */
static CK_RV envelope_context(const struct tpm_binding *binding, struct bytes *out)
{
    TRY(bytes_append_u64(out, binding->pcrs));
    return bytes_append_field(out, VIEW(binding->key));
}

/* A chip that cannot follow the policy shows it here, before anything depends on that. */
static CK_RV try_opening(struct tpm *tpm, const struct token_pins *pins)
{
    AUTO(secret) opened = {0};
    const CK_RV rv = tpm_secret_unseal(tpm, open_terms(pins), NULL, &pins->open_sealed, &opened);
    if (rv != CKR_WRONG_BOOT_STATE)
        return rv;
    failure_forget();
    return CKR_OK;
}

CK_RV pins_bind(struct tpm *tpm, struct token_pins *pins, const struct secret *root,
                const struct secret *open_key)
{
    AUTO(secret) key = {0};
    AUTO(bytes) context = {0};
    TRY(tpm_secret_seal(tpm, open_terms(pins), open_key, &pins->open_sealed));
    if (pins->guard.kind != GUARD_UNSET)
        TRY(tpm_secret_seal(tpm, root_terms(pins), root, &pins->root_sealed));
    pins->open_envelope.size = 0;
    if (!tpm_is_bound(&pins->binding))
        return CKR_OK;
    TRY(try_opening(tpm, pins));
    TRY(envelope_key(root, &key));
    TRY(envelope_context(&pins->binding, &context));
    return seal_short_envelope(&key, VIEW(context), ARRAY_VIEW(open_key->data),
                               &pins->open_envelope);
}

/* In another boot state the TPM would not unseal it. */
static CK_RV open_key_for_so(struct token *token, const struct token_pins *pins,
                             const struct secret *root, struct secret *out)
{
    AUTO(secret) key = {0};
    AUTO(bytes) context = {0};
    AUTO(bytes) content = {0};
    if (!tpm_is_bound(&pins->binding))
        return tpm_secret_unseal(token->tpm, open_terms(pins), NULL, &pins->open_sealed, out);
    TRY(envelope_key(root, &key));
    TRY(envelope_context(&pins->binding, &context));
    const CK_RV rv = envelope_open(&key, VIEW(context), VIEW(pins->open_envelope), &content);
    if (rv == CKR_ENCRYPTED_DATA_INVALID)
        return FAIL(CKR_STORE_DAMAGED,
                    "the token's boot binding is damaged or has been edited; restore a backup");
    TRY(rv);
    return secret_from_view(VIEW(content), out);
}

CK_RV token_bind(struct token *token, const struct tpm_binding *binding)
{
    AUTO(store_turn) turn = {0};
    AUTO(secret) root = {0};
    AUTO(secret) open_key = {0};
    struct token_pins pins;
    TRY(token_so_root(token, &root));
    TRY(token_take_turn(token, &turn, &pins));
    TRY(store_check_writable(token->store));
    TRY(open_key_for_so(token, &pins, &root, &open_key));
    pins.binding = *binding;
    TRY(pins_bind(token->tpm, &pins, &root, &open_key));
    return store_token_save_pins(token->store, &token->record, &pins);
}

CK_RV token_check_boot_state(struct token *token)
{
    struct token_pins pins;
    TRY(token_refresh(token, &pins));
    const CK_RV rv = tpm_binding_check(token->tpm, &pins.binding);
    /* On another TPM the PCRs differ too, and binding anew is no remedy. */
    if (rv == CKR_WRONG_BOOT_STATE)
        TRY(tpm_check_parent(token->tpm));
    return rv;
}
