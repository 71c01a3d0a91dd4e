/* Binding a token to the boot state. It takes effect at one point, when the store is written. */
#include "crypto/envelope.h"
#include "object/keyring.h"
#include "token/login.h"
#include "token/state.h"

static CK_RV envelope_key(const struct secret *root, struct secret *out)
{
    return secret_derive(root, "open key's envelope", out);
}

CK_RV pins_bind(struct tpm *tpm, struct token_pins *pins, const struct secret *root,
                const struct secret *open_key)
{
    AUTO(secret) key = {0};
    TRY(tpm_secret_seal(tpm, open_terms(pins), open_key, &pins->open_sealed));
    if (pins->guard.kind != GUARD_UNSET)
        TRY(tpm_secret_seal(tpm, root_terms(pins), root, &pins->root_sealed));
    pins->open_envelope.size = 0;
    if (!tpm_is_bound(&pins->binding))
        return CKR_OK;
    TRY(envelope_key(root, &key));
    return seal_short_envelope(&key, NO_BYTES, ARRAY_VIEW(open_key->data), &pins->open_envelope);
}

/* In another boot state the TPM would not unseal it. */
static CK_RV open_key_for_so(struct token *token, const struct token_pins *pins,
                             const struct secret *root, struct secret *out)
{
    AUTO(secret) key = {0};
    AUTO(bytes) content = {0};
    if (pins->open_envelope.size == 0)
        return tpm_secret_unseal(token->tpm, open_terms(pins), NULL, &pins->open_sealed, out);
    TRY(envelope_key(root, &key));
    const CK_RV rv = envelope_open(&key, NO_BYTES, VIEW(pins->open_envelope), &content);
    if (rv == CKR_ENCRYPTED_DATA_INVALID)
        return FAIL(CKR_STORE_DAMAGED, "the token's boot binding is damaged; restore a backup");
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
    return tpm_binding_check(token->tpm, &pins.binding);
}
