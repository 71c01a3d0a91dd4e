/* From the SO PIN, which may be a recovery code in any spelling, to the root secret. */
#include "login/pin_tries.h"
#include "object/keyring.h"
#include "token/recovery_code.h"
#include "token/state.h"

CK_RV root_from_so_secret(const struct secret *so_secret, struct secret *root)
{
    return secret_derive(so_secret, "root", root);
}

static CK_RV unseal_so_secret(struct token *token, const struct token_authorization *authorization,
                              struct view pin, struct secret *out)
{
    AUTO(tpm_key) sealed = {.blob = &authorization->so_sealed};
    AUTO(bytes) content = {0};
    TRY(plausible_pin_to_auth(&authorization->so_salt, pin, MIN_PIN_SIZE, &sealed.auth));
    TRY(tries_account(token->login, authorization, CKU_SO,
                      tpm_pin_unseal(token->tpm, &sealed, &content)));
    return secret_from_view(VIEW(content), out);
}

/*
 * A format 1 token's SO PIN is most often a recovery code, but 32 hex digits may be the user's own.
 * So the code goes first and then the entry as it is, which alone gets a last try unless it is in a
 * code's groups. Whichever passes settles the kind.
 */
static CK_RV unseal_either_way(struct token *token, struct token_authorization *authorization,
                               struct view entry, struct view code, struct secret *out)
{
    struct pin_tries tries;
    TRY(tries_read(token->login, authorization, CKU_SO, &tries));
    if (tries.failures + 1 < tries.limit || recovery_code_is_grouped(entry)) {
        const CK_RV rv = unseal_so_secret(token, authorization, code, out);
        if (rv == CKR_OK)
            authorization->so_pin_kind = SO_PIN_RECOVERY_CODE;
        if (rv != CKR_PIN_INCORRECT || tries.failures + 1 >= tries.limit)
            return rv;
        authorization->so_tries = (struct pin_tries){tries.failures + 1, tries.limit};
    }
    TRY(unseal_so_secret(token, authorization, entry, out));
    failure_forget();
    authorization->so_pin_kind = SO_PIN_CHOSEN;
    return CKR_OK;
}

CK_RV token_open_so_secret(struct token *token, struct token_authorization *authorization,
                           struct view pin, struct secret *out)
{
    if (authorization->so_pin_kind == SO_PIN_CHOSEN)
        return unseal_so_secret(token, authorization, pin, out);
    AUTO(bytes) code = LOCKED_BYTES;
    const CK_RV rv = recovery_code_read(pin, &code);
    if (rv == CKR_PIN_INCORRECT && authorization->so_pin_kind == SO_PIN_UNKNOWN) {
        failure_forget();
        return unseal_so_secret(token, authorization, pin, out);
    }
    TRY(rv);
    if (authorization->so_pin_kind == SO_PIN_UNKNOWN && !view_equal(VIEW(code), pin))
        return unseal_either_way(token, authorization, pin, VIEW(code), out);
    return unseal_so_secret(token, authorization, VIEW(code), out);
}

/* A new SO PIN has a new salt, so the kind cannot land on one that has been set meanwhile. */
static CK_RV record_so_pin_kind(struct token *token, const struct token_authorization *settled)
{
    AUTO(store_lock) lock = {0};
    struct token_authorization authorization;
    TRY(token_lock_store(token, &lock, &authorization));
    if (!view_equal(ARRAY_VIEW(authorization.so_salt.data), ARRAY_VIEW(settled->so_salt.data)))
        return CKR_OK;
    authorization.so_pin_kind = settled->so_pin_kind;
    TRY(store_token_save_authorization(token->store, &token->record, &authorization));
    return token_refresh(token, NULL);
}

CK_RV token_login_so(struct token *token, struct view pin)
{
    struct token_authorization authorization;
    AUTO(secret) so_secret = {0};
    AUTO(secret) root = {0};
    TRY(token_refresh(token, &authorization));
    const enum so_pin_kind recorded = authorization.so_pin_kind;
    TRY(token_open_so_secret(token, &authorization, pin, &so_secret));
    if (authorization.so_pin_kind != recorded &&
        record_so_pin_kind(token, &authorization) != CKR_OK)
        failure_forget();
    TRY(root_from_so_secret(&so_secret, &root));
    return login_enter(token->login, EVENT_SO_PIN, &root);
}
